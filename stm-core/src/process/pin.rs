//! A busy thread stays pinned in the epoch from one transaction to the next.
//!
//! Pinning costs as much as a small transaction, so a busy thread renews its pin only at each tick.
//! If it then stops, its pin would hold reclamation back for ever, so others may take it away. The
//! owner marks itself as in a transaction and then checks that it has the pin. The other thread
//! takes the pin, fences all threads, and then checks that the owner is not in a transaction.

use super::lock;
use crate::engine::{Activity, Peer};
use crate::hardware::{Hardware, os};
use crossbeam_epoch::{Guard, LocalHandle};
use std::sync::Mutex;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};

#[repr(align(128))]
pub struct LastingPin {
    /// Changes under the mutex. It is Relaxed, and ordered by the heavy fence.
    is_held: AtomicBool,
    /// How many [`Loan`]s keep the pin as it is. Only the owner changes this.
    loans: AtomicUsize,
    owner: &'static Peer<Hardware>,
    state: Mutex<State>,
}

struct State {
    guard: Option<Guard>,
    local: LocalHandle,
    renewed_at: u64,
}

// SAFETY: the handle and its only guard move together, under the mutex. They are not `Send` because
// they share unsynchronized counters, not because anything ties them to a thread.
unsafe impl Send for State {}

impl LastingPin {
    pub fn new(local: LocalHandle, owner: &'static Peer<Hardware>) -> Self {
        Self {
            is_held: AtomicBool::new(false),
            loans: AtomicUsize::new(0),
            owner,
            state: Mutex::new(State {
                guard: None,
                local,
                renewed_at: 0,
            }),
        }
    }

    /// Whether the pin covers the transaction that its owner has just marked itself as being in.
    #[inline(always)]
    pub fn is_held(&self) -> bool {
        self.is_held.load(Relaxed)
    }

    /// Acquire pairs with the Release that ends a loan. One that has begun is published by the
    /// Release with which the owner leaves its transaction.
    fn is_lent(&self) -> bool {
        self.loans.load(Acquire) != 0
    }

    /// Pins the owner, which is between transactions, in the current epoch.
    pub fn renew(&self, now: u64) {
        if self.is_lent() {
            return;
        }
        let state = &mut *lock(&self.state);
        match &mut state.guard {
            Some(guard) => guard.repin(),
            None => state.guard = Some(state.local.pin()),
        }
        state.renewed_at = now;
        self.is_held.store(true, Relaxed);
    }

    /// Unpins the owner, which will read nothing more in its transaction, if it has one.
    pub fn release(&self) {
        if self.is_lent() {
            return;
        }
        let mut state = lock(&self.state);
        self.is_held.store(false, Relaxed);
        state.guard = None;
    }

    /// Unpins an owner that a `fork` has left behind, unless that was changing the pin just then.
    pub fn abandon(&self) {
        self.is_held.store(false, Relaxed);
        if let Ok(mut state) = self.state.try_lock() {
            state.guard = None;
        }
    }

    /// Takes the pin away if it was last renewed before `time` and its owner is not using it.
    pub fn evict(&self, time: u64) {
        // Acquire pairs with the Release with which the owner leaves a transaction.
        let is_in_use =
            || self.owner.activity(Acquire) == Activity::IN_TRANSACTION || self.is_lent();
        if !self.is_held() || is_in_use() {
            return;
        }
        let mut state = lock(&self.state);
        if state.guard.is_some() && state.renewed_at < time {
            self.is_held.store(false, Relaxed);
            match !os::membarrier() || is_in_use() {
                true => self.is_held.store(true, Relaxed),
                false => state.guard = None,
            }
        }
    }
}

/// Keeps a transaction's pin, in the same epoch, whatever becomes of the transaction.
pub enum Loan {
    Own { _guard: Guard },
    Lasting(&'static LastingPin),
}

impl Loan {
    /// The owner calls this, in a transaction that the pin covers.
    #[inline]
    pub fn of_lasting(pin: &'static LastingPin) -> Self {
        pin.loans.store(pin.loans.load(Relaxed) + 1, Relaxed);
        Self::Lasting(pin)
    }
}

impl Drop for Loan {
    #[inline]
    fn drop(&mut self) {
        if let Self::Lasting(pin) = self {
            // Release pairs with the Acquire in `is_lent`.
            pin.loans.store(pin.loans.load(Relaxed) - 1, Release);
        }
    }
}
