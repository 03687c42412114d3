//! The clock: a count of writes above some flags, of which the lowest is the commit lock.
//!
//! Time wraps around after 2^55 writes. Times are only ever compared by their distance from a
//! running transaction's snapshot, so a wrap can cost a transaction one needless conflict but
//! cannot make a stale read look valid, unless that transaction stays open for 2^54 writes: over
//! five years at a write every ten nanoseconds.

use super::recent::Recent;
use crate::engine::{Atomic, Platform};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

/// A write is in progress, or the guarded state is in use.
pub const LOCKED: usize = 1;
/// Non-transactional writers bypass the lock. No snapshot can be taken until this is cleared.
pub const OPEN: usize = 1 << 1;
/// Some word is watched.
pub const WATCHED: usize = 1 << 2;
/// One transaction has reserved the right to write.
pub const RESERVED: usize = 1 << 3;
/// Some word is private.
pub const PRIVATE: usize = 1 << 4;
/// The holder of the lock writes in place, to words unknown.
pub const SERIAL: usize = 1 << 5;
/// The store guard is installed.
pub const GUARDED: usize = 1 << 6;
/// One thread has all transactions to itself.
pub const SOLO: usize = 1 << 7;
/// The holder of the lock is that thread, and is storing words without their records.
pub const UNRECORDED: usize = 1 << 8;
/// The distance between two times.
pub const TICK: usize = 1 << 9;
/// All flags.
pub const FLAGS: usize = TICK - 1;

/// The time of a clock value or of a shared record.
#[inline(always)]
pub const fn time(value: usize) -> usize {
    value & !FLAGS
}

/// The commit lock, and the value that the clock gets when the lock is released.
#[must_use]
pub struct Held(usize);

impl Held {
    /// Stands for a lock that was taken earlier and kept.
    pub fn resume(value: usize) -> Self {
        Self(value & !LOCKED)
    }

    #[inline(always)]
    pub fn value(&self) -> usize {
        self.0
    }

    #[inline(always)]
    pub fn has(&self, flags: usize) -> bool {
        self.0 & flags != 0
    }

    #[inline(always)]
    pub fn set(&mut self, flag: usize, on: bool) {
        self.0 = if on { self.0 | flag } else { self.0 & !flag };
    }

    /// Advances the time, and returns the version for the words that are about to be written.
    #[inline(always)]
    pub fn tick(&mut self) -> usize {
        self.0 = self.0.wrapping_add(TICK);
        time(self.0)
    }
}

/// The one cache line that all transactions share.
#[repr(C, align(128))]
pub struct Clock<P: Platform> {
    word: P::Atomic,
    /// While [`SOLO`] is set, the thread that has it.
    pub soloist: P::Atomic,
    pub recent: Recent<P>,
}

impl<P: Platform> Clock<P> {
    pub fn new(time: usize) -> Self {
        Self {
            word: P::Atomic::new(time),
            soloist: P::Atomic::new(0),
            recent: Recent::new(),
        }
    }

    #[inline(always)]
    pub fn word(&self) -> &P::Atomic {
        &self.word
    }

    #[inline(always)]
    pub fn load(&self) -> usize {
        // Acquire pairs with the Release in `unlock_bare`: all writes up to this time are visible.
        self.word.load(Acquire)
    }

    /// Waits for the write in progress, if any, and returns a value by which that has finished.
    ///
    /// It does not wait for a gap between writes, so a stream of them cannot starve it.
    #[inline]
    pub fn settle(&self, platform: &P) -> usize {
        self.settle_noting(platform, &mut false)
    }

    /// As `settle`, and sets `waited` if there was a write in progress.
    #[inline]
    pub fn settle_noting(&self, platform: &P, waited: &mut bool) -> usize {
        let first = self.load();
        let mut value = first;
        while value & LOCKED != 0 && time(value) == time(first) {
            *waited = true;
            platform.wait_while(&self.word, value, None);
            value = self.load();
        }
        value & !(LOCKED | SERIAL | UNRECORDED)
    }

    /// Takes the lock if the clock holds `value`, which is not locked.
    #[inline(always)]
    pub fn try_lock(&self, value: usize) -> Option<Held> {
        self.try_lock_with(value, LOCKED)
    }

    /// The same, and tells read barriers that no record will show which words are being stored.
    #[inline(always)]
    pub fn try_lock_unrecorded(&self, value: usize) -> Option<Held> {
        self.try_lock_with(value, LOCKED | UNRECORDED)
    }

    #[inline(always)]
    fn try_lock_with(&self, value: usize, flags: usize) -> Option<Held> {
        // Acquire pairs with the Release in `unlock_bare`. SeqCst orders this with writers that bypass
        // the lock, and before the caller's later plain loads.
        self.word
            .compare_exchange(value, value | flags, SeqCst, Relaxed)
            .is_ok()
            .then_some(Held(value))
    }

    /// Takes the lock, and sets `waited` if someone else had it.
    #[inline]
    pub fn lock(&self, platform: &P, waited: &mut bool) -> Held {
        // The order is as in `try_lock`. Unlike a compare-and-swap, this succeeds whenever the lock
        // is free, however fast the time moves.
        while self.word.fetch_or(LOCKED, SeqCst) & LOCKED != 0 {
            *waited = true;
            // Relaxed: this only decides when to try again.
            let value = self.word.load(Relaxed);
            if value & LOCKED != 0 {
                platform.wait_while(&self.word, value, None);
            }
        }
        // Relaxed: only the holder changes the value.
        Held::resume(self.word.load(Relaxed))
    }

    /// Tells read barriers that the holder is about to write in place.
    pub fn announce_serial(&self, platform: &P) {
        // The Release fence pairs with the Acquire load of a word in the barrier: whoever sees one
        // of the plain stores that follow sees the flag too.
        self.word.fetch_or(SERIAL, SeqCst);
        platform.fence(Release);
    }

    /// Releases a lock that was taken here. One from `Records::lock` needs `Records::unlock`.
    #[inline(always)]
    pub fn unlock_bare(&self, held: Held) {
        // Release pairs with the Acquire in `load`, `try_lock` and `lock`.
        self.word.store(held.0, Release);
    }
}
