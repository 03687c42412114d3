//! Signatures of the last two writes, in the clock's cache line.
//!
//! A transaction that finds the clock moved has just fetched that line, whereas its reads' records
//! are seldom in the cache. If it is no more than two writes behind, it looks only at the records of
//! the words that those may have written. The records still decide, so conflicts stay per word.

use super::clock::{self, TICK};
use crate::engine::{Atomic, Platform};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// A set of words, which may hold more than were put into it.
#[derive(Clone, Copy)]
pub struct Signature(usize);

impl Signature {
    pub const NONE: Self = Self(0);
    pub const ALL: Self = Self(usize::MAX);

    #[inline(always)]
    fn bit(address: usize) -> usize {
        1 << (address.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (usize::BITS - 6))
    }

    #[inline(always)]
    pub fn with(self, address: usize) -> Self {
        Self(self.0 | Self::bit(address))
    }

    #[inline(always)]
    pub fn may_hold(self, address: usize) -> bool {
        self.0 & Self::bit(address) != 0
    }
}

struct Slot<P: Platform> {
    time: P::Atomic,
    signature: P::Atomic,
}

/// Not every write leaves a signature, so each has its time beside it.
pub struct Recent<P: Platform>([Slot<P>; 2]);

impl<P: Platform> Recent<P> {
    pub fn new() -> Self {
        Self([(); 2].map(|()| Slot {
            // No time has a flag.
            time: P::Atomic::new(clock::LOCKED),
            signature: P::Atomic::new(0),
        }))
    }

    #[inline(always)]
    fn slot(&self, time: usize) -> &Slot<P> {
        &self.0[time / TICK % self.0.len()]
    }

    /// Notes all that is written at this time. The caller holds the commit lock.
    #[inline(always)]
    pub fn note(&self, time: usize, written: Signature) {
        let slot = self.slot(time);
        slot.time.store(time, Relaxed);
        // Release pairs with the Acquire in `between`: whoever sees this sees the new time too.
        slot.signature.store(written.0, Release);
    }

    /// All that was written after `snapshot` and up to `now`, a settled time.
    #[inline(always)]
    pub fn between(&self, snapshot: usize, now: usize) -> Signature {
        let writes = now.wrapping_sub(snapshot) / TICK;
        if writes > self.0.len() {
            return Signature::ALL;
        }
        let mut written = 0;
        for time in (0..writes).map(|age| now.wrapping_sub(age * TICK)) {
            let slot = self.slot(time);
            written |= slot.signature.load(Acquire);
            // Relaxed: the caller has settled, so the signature is not older than this time.
            if slot.time.load(Relaxed) != time {
                return Signature::ALL;
            }
        }
        Signature(written)
    }
}
