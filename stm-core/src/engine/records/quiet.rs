//! Quiet times, in which writes need no records.
//!
//! Records only serve a transaction that is open while another thread writes. So the holder of the
//! lock may *call the roll*: it fences all threads, and looks whether any is in a transaction. If
//! none is, it can start a [solo](super::solo) or [open](super::open) the clock.
//!
//! Both end when the lock is next taken in the ordinary way, which every other thread's transaction
//! does before it takes a snapshot. So every snapshot is later than all writes that have no record.

use super::Records;
use super::clock::{GUARDED, Held, OPEN, SERIAL, SOLO};
use crate::engine::{Activity, Fault, Platform};
use std::sync::atomic::Ordering::{Acquire, Relaxed};

impl<P: Platform> Records<P> {
    /// Takes the commit lock, and ends a quiet time.
    #[inline]
    pub(super) fn lock(&self) -> Held {
        self.lock_noting(&mut false)
    }

    /// The same, and sets `waited` if someone else had the lock.
    #[inline]
    pub(super) fn lock_noting(&self, waited: &mut bool) -> Held {
        if self.guard().is_some() && self.is_guarded() {
            return self.lock_in_turn(waited);
        }
        let mut held = self.clock.lock(&self.platform, waited);
        if held.has(GUARDED) {
            // The guard was installed during the wait.
            self.clock.unlock_bare(held);
            return self.lock_in_turn(waited);
        }
        if held.has(OPEN) {
            self.close(&mut held);
        }
        held.set(SOLO, false);
        held
    }

    /// Whether a quiet time is allowed, and no thread seems to be in a transaction.
    pub(super) fn seems_quiet(&self) -> bool {
        // Acquire pairs with the Release with which a thread leaves its transaction.
        let is_out = |activity| activity != Activity::IN_TRANSACTION;
        !self.records_all.load(Relaxed)
            && (self.peers.iter().all(|peer| is_out(peer.activity(Acquire)))
                || self.platform.has(Fault::NoRollCall))
    }

    /// Whether no transaction is open. None can take a snapshot while the lock is held.
    pub(super) fn call_roll(&self, _held: &Held) -> bool {
        // Pairs with the light fence before a transaction begins: either that sees the lock, or this
        // sees its mark.
        self.platform.heavy_fence();
        self.seems_quiet()
    }

    /// Ends a quiet time, and keeps others from starting, so that each write changes its record.
    pub fn record_all_writes(&self) {
        // Relaxed: this is for diagnostics. A quiet time that starts just now ends at the next call.
        self.records_all.store(true, Relaxed);
        // A serial transaction, which may be the caller's, has ended the quiet time. The clock shows
        // that only once it releases the lock.
        let now = self.clock.load();
        if now & (OPEN | SOLO) != 0 && now & SERIAL == 0 {
            self.unlock(self.lock());
        }
    }
}
