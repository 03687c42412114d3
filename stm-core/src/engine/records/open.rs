//! The open clock: non-transactional writers that share no cache line.
//!
//! When the commit lock keeps passing between non-transactional writers with no commit between
//! them, one of them sets [`OPEN`]. From then on a writer announces itself in its own [`Peer`],
//! checks that the clock is still open, and takes only the word's record. All such writes get the
//! time of the opening as their version, which is later than every snapshot.
//!
//! Whoever takes the lock closes the clock: it waits for the announced writers and advances the
//! time. A transaction that finds the clock open does so before it trusts any load.

use super::clock::{self, GUARDED, Held, LOCKED, OPEN, RESERVED, WATCHED};
use super::{Record, Records};
use crate::engine::{Atomic, Fault, Peer, Platform, Update};
use crate::{Error, Result};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

/// An opening that lasts fewer nanoseconds than this was not worth its closing.
const WORTHWHILE: u64 = 100_000;

/// A run of non-transactional writes under the lock, with no commit between them.
pub struct Streak {
    writer: usize,
    time: usize,
    handovers: u32,
    open_after: u32,
    opened_at: u64,
}

impl Streak {
    pub fn new(open_after: u32) -> Self {
        Self {
            writer: 0,
            time: 0,
            handovers: 0,
            open_after,
            opened_at: 0,
        }
    }
}

impl<P: Platform> Records<P> {
    /// Takes the commit lock and closes the clock.
    #[inline]
    pub(super) fn lock(&self) -> Held {
        self.lock_noting(&mut false)
    }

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
        held
    }

    #[cold]
    fn close(&self, held: &mut Held) {
        // Pairs with the fence in `update_openly`: either the writer sees the lock, or this sees
        // the writer.
        self.platform.fence(SeqCst);
        for peer in self.peers.iter() {
            // Acquire pairs with the Release that ends the announcement.
            while peer.writing.load(Acquire) != 0 && !self.platform.has(Fault::NoDrain) {
                self.platform.wait_while(&peer.writing, 1, None);
            }
        }
        held.set(OPEN, false);
        held.tick();
        let (first, now) = (self.platform.limits().open_after, self.platform.now());
        let streak = &mut self.guarded(held).streak;
        streak.open_after = if now - streak.opened_at < WORTHWHILE {
            (2 * streak.open_after).min(first << 8)
        } else {
            first
        };
    }

    /// Notes a write that `writer` has just made under the lock, and opens the clock if it is time.
    #[inline(always)]
    pub(super) fn note_write(&self, held: &mut Held, writer: usize) {
        let (time, may_open) = (
            clock::time(held.value()),
            !held.has(WATCHED | RESERVED | GUARDED),
        );
        let streak = &mut self.guarded(held).streak;
        let unbroken = std::mem::replace(&mut streak.time, time) == time.wrapping_sub(clock::TICK);
        if !unbroken {
            streak.handovers = 0;
        }
        if std::mem::replace(&mut streak.writer, writer) != writer {
            streak.handovers = streak.handovers.saturating_add(1);
            if streak.handovers >= streak.open_after && may_open {
                *held = self.open(Held::resume(held.value()));
            }
        }
    }

    #[cold]
    fn open(&self, mut held: Held) -> Held {
        self.guarded(&mut held).streak.opened_at = self.platform.now();
        held.set(OPEN, true);
        held
    }

    /// Updates a word without the lock. Returns `None`, having done nothing, if the clock is closed.
    #[inline(never)]
    pub(super) unsafe fn update_openly(
        &self,
        peer: &Peer<P>,
        record: &P::Atomic,
        address: usize,
        update: Update,
        waited: &mut bool,
    ) -> Option<Result<usize>> {
        // Relaxed, with the fence that pairs with the one in `close`.
        peer.writing.store(1, Relaxed);
        self.platform.fence(SeqCst);
        let now = self.clock.load();
        let result = (now & (OPEN | LOCKED) == OPEN).then(|| {
            let before = self.take_record(record, peer.id(), waited)?;
            // SAFETY: the caller's promise. The SeqCst step orders the write before later reads.
            let old = unsafe { self.platform.update(address, update) };
            let shared = matches!(Record::decode(before), Record::Shared { .. });
            let versioned = shared
                && update.applied_to(old).is_some()
                && !self.platform.has(Fault::NoVersionChange);
            // Release pairs with the Acquire in `take_record` and `load_record`.
            record.store(if versioned { clock::time(now) } else { before }, Release);
            Ok(old)
        });
        // Release pairs with the Acquire in `close`.
        peer.writing.store(0, Release);
        result
    }

    /// Makes the record anonymous, unless it is private to `owner`, and returns what it was.
    fn take_record(&self, record: &P::Atomic, owner: usize, waited: &mut bool) -> Result<usize> {
        loop {
            // Relaxed: the compare-and-swap decides, and a private record is constant while open.
            let raw = record.load(Relaxed);
            match Record::decode(raw) {
                state if state.excludes(owner) => return Err(Error::Private),
                Record::Private { .. } => return Ok(raw),
                Record::Shared { .. } => {
                    // Acquire pairs with the Release of the previous writer.
                    if record
                        .compare_exchange(
                            raw,
                            Record::Anonymous { owner }.encode(),
                            Acquire,
                            Relaxed,
                        )
                        .is_ok()
                    {
                        return Ok(raw);
                    }
                }
                Record::Exclusive { .. } | Record::Anonymous { .. } => {
                    *waited = true;
                    self.platform.wait_while(record, raw, None);
                }
            }
        }
    }
}
