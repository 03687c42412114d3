//! The solo: a [quiet](super::quiet) time in which one thread has all transactions to itself.
//!
//! Its writes take the lock and store their words, and nothing else. It ends when another thread
//! begins a transaction or writes, at the cost of taking the lock. The soloist's own open transaction
//! has logged its reads as always, and simply goes on.

use super::Records;
use super::clock::{FLAGS, SOLO};
use crate::engine::platform::store;
use crate::engine::{Atomic, Bytes, Fault, Peer, Platform, Tx, Update};
use std::sync::atomic::Ordering::Relaxed;

impl<P: Platform> Records<P> {
    /// Whether this thread has a solo.
    #[inline]
    pub fn is_solo(&self, peer: &Peer<P>) -> bool {
        self.clock.load() & SOLO != 0 && self.is_soloist(peer.id())
    }

    /// Whether the [`SOLO`] that the caller has just loaded is its own.
    #[inline(always)]
    pub(super) fn is_soloist(&self, thread: usize) -> bool {
        // Relaxed: it was stored before the flag, and only a thread itself stores its own number.
        self.clock.soloist.load(Relaxed) == thread || self.platform.has(Fault::NoEndOfSolo)
    }

    /// Whether a solo could begin just now.
    pub fn may_solo(&self) -> bool {
        self.clock.load() & FLAGS == 0 && self.seems_quiet()
    }

    /// Begins a solo, between the thread's transactions, and returns whether it could.
    pub fn try_solo(&self, peer: &Peer<P>) -> bool {
        let now = self.clock.load();
        let Some(Some(mut held)) = (now & FLAGS == 0).then(|| self.clock.try_lock(now)) else {
            return false;
        };
        let is_alone = self.call_roll(&held);
        self.clock.soloist.store(peer.id(), Relaxed);
        if is_alone {
            // Each solo has clock values of its own. The last soloist may be about to take the lock
            // for a non-transactional write, by the value that it saw in its solo.
            held.tick();
            held.set(SOLO, true);
        }
        self.clock.unlock_bare(held);
        is_alone
    }

    /// Commits and ends a plain transaction, if it has only read, or has written whole words once
    /// each in a solo. Returns whether it has. This calls nothing, so its caller saves no registers.
    ///
    /// # Safety
    ///
    /// As for [`Protocol`](crate::engine::Protocol).
    #[inline(always)]
    pub unsafe fn try_commit(&self, tx: &mut Tx<P>) -> bool {
        tx.try_commit_with(|tx| {
            // SAFETY: the caller's promise.
            tx.writes.is_simple() && unsafe { self.try_commit_solo::<true>(tx) }
        })
    }

    /// Stores the buffered writes, if the transaction began in a solo that still lasts.
    #[inline(always)]
    pub(super) unsafe fn try_commit_solo<const IS_SIMPLE: bool>(&self, tx: &mut Tx<P>) -> bool {
        if tx.expected & SOLO == 0 {
            return false;
        }
        let Some(mut held) = self.clock.try_lock_unrecorded(tx.expected) else {
            return false;
        };
        held.tick();
        // A loop of known length would be unrolled, at a cost to the usual few writes.
        for write in (0..).map_while(|index| tx.writes.entries().get(index)) {
            // SAFETY: the caller's promise.
            unsafe {
                match IS_SIMPLE {
                    true => store(&self.platform, write.address, write.value, Bytes::ALL),
                    false => write.store(&self.platform),
                }
            }
        }
        self.clock.unlock_bare(held);
        match IS_SIMPLE {
            true => tx.writes.clear_simple(),
            false => tx.writes.clear(),
        }
        true
    }

    /// Updates a word and returns its old value, if `now` shows a solo of this thread that still lasts.
    #[inline(always)]
    pub(super) unsafe fn try_update_solo(
        &self,
        peer: &Peer<P>,
        now: usize,
        address: usize,
        update: Update,
    ) -> Option<usize> {
        if now & FLAGS != SOLO || !self.is_soloist(peer.id()) {
            return None;
        }
        let mut held = self.clock.try_lock_unrecorded(now)?;
        // SAFETY: the caller's promise, and the lock is held.
        let (old, new) = unsafe { self.outcome(address, update) };
        if let Some((value, bytes)) = new {
            held.tick();
            // SAFETY: the caller's promise.
            unsafe { store(&self.platform, address, value, bytes) };
        }
        self.clock.unlock_bare(held);
        Some(old)
    }
}
