//! Where the store guard joins the runtime, so that every copy of the crate goes through it.

use super::runtime::Runtime;
use super::thread::Thread;
use crate::engine::{Activity, Records, StoreGuard};
use crate::hardware::Hardware;
use crate::{Engine, Error, Result};
use std::sync::atomic::Ordering::SeqCst;

/// The runtime as the store guard sees it. Its queries neither allocate nor wait.
#[derive(Clone, Copy)]
pub struct GuardHost(&'static Runtime);

impl GuardHost {
    /// The process's runtime.
    pub fn get() -> Result<Self> {
        Runtime::get().map(Self)
    }

    /// The runtime, if this copy of the crate has used it.
    pub fn existing() -> Option<Self> {
        Runtime::existing().map(Self)
    }

    /// Installs `guard` unless there is one already, and returns the one in place.
    pub fn install(self, guard: &'static dyn StoreGuard) -> Result<&'static dyn StoreGuard> {
        if let Some(installed) = self
            .0
            .records
            .guard()
            .filter(|_| self.0.records.is_guarded())
        {
            return Ok(installed);
        }
        if self.0.settings.config().engine() != Engine::Records {
            return Err(Error::Unsupported);
        }
        let installed = self.0.records.install_guard(guard);
        self.0.settings.resume(self.0);
        Ok(installed)
    }

    /// The engine.
    pub fn records(self) -> &'static Records<Hardware> {
        &self.0.records
    }

    /// The calling thread's peer number, or 0 if it has not used Jungle.
    pub fn peer(self) -> usize {
        Thread::peek(self.0).map_or(0, |thread| thread.peer.id())
    }

    /// Whether this address is part of the runtime's own state, which has pages to itself.
    pub fn holds(self, address: usize) -> bool {
        address.wrapping_sub(std::ptr::from_ref(self.0).addr()) < size_of::<Runtime>()
    }

    /// Whether a transaction that began in this era or before is still running.
    pub fn runs_since(self, era: usize) -> bool {
        // SeqCst pairs with the store of the era when a transaction begins.
        self.0.records.peers().iter().any(|peer| {
            peer.activity(SeqCst) == Activity::IN_TRANSACTION && peer.era.load(SeqCst) <= era
        })
    }
}
