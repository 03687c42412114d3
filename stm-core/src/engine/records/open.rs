//! The open clock: a [quiet](super::quiet) time for non-transactional writers.
//!
//! After a streak of non-transactional writes with no commit between them, one of the writers sets
//! [`OPEN`]. From then on a writer marks its own [`Peer`], checks that the clock is still open, and
//! changes the word with one atomic instruction. It writes no other line that threads share.
//!
//! Whoever takes the lock closes the clock: it fences all threads and waits for the marked writers.

use super::Records;
use super::clock::{self, GUARDED, Held, LOCKED, OPEN, PRIVATE, RESERVED, WATCHED};
use crate::engine::{Activity, Fault, Peer, Platform, Update};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// How many writes of one thread count for as much as one write after another thread's.
const HANDOVER: u64 = 64;

/// An opening that lasts fewer nanoseconds than this was not worth its two fences.
const WORTHWHILE: u64 = 200_000;

/// A run of non-transactional writes under the lock, with no commit between them.
#[derive(Default)]
pub struct Streak {
    writer: usize,
    time: usize,
    length: u64,
    /// How often the length that opens the clock has doubled, since an opening was worthwhile.
    doublings: u32,
    opened_at: u64,
}

impl Streak {
    fn disappoint(&mut self) {
        self.doublings = (self.doublings + 1).min(8);
    }
}

impl<P: Platform> Records<P> {
    /// Notes a write that `writer` has just made under the lock, and opens the clock if it is time.
    #[inline(always)]
    pub(super) fn lengthen_streak(&self, held: &mut Held, writer: usize) {
        let time = clock::time(held.value());
        let streak = &mut self.guarded(held).streak;
        let unbroken = std::mem::replace(&mut streak.time, time) == time.wrapping_sub(clock::TICK);
        let is_handover = std::mem::replace(&mut streak.writer, writer) != writer;
        let before = if unbroken { streak.length } else { 0 };
        streak.length = before + if is_handover { HANDOVER } else { 1 };
        if (streak.length / HANDOVER) >> streak.doublings >= self.platform.limits().open_after {
            *held = self.try_open(Held::resume(held.value()));
        }
    }

    #[cold]
    fn try_open(&self, mut held: Held) -> Held {
        let may_open =
            !held.has(WATCHED | RESERVED | GUARDED) && self.seems_quiet() && self.call_roll(&held);
        held.set(OPEN, may_open);
        let streak = &mut self.guarded(&mut held).streak;
        streak.length = 0;
        match may_open {
            true => streak.opened_at = self.platform.now(),
            false => streak.disappoint(),
        }
        held
    }

    #[cold]
    pub(super) fn close(&self, held: &mut Held) {
        // Pairs with the light fence of a writer: either that sees the lock, or this sees its mark.
        self.platform.heavy_fence();
        let writing = Activity::WRITING_FREELY;
        for peer in self.peers.iter() {
            // Acquire pairs with the Release that takes the mark away.
            while peer.activity(Acquire) == writing && !self.platform.has(Fault::NoDrain) {
                self.platform.wait_while(&peer.activity, writing.0, None);
            }
        }
        held.set(OPEN, false);
        let streak = &mut self.guarded(held).streak;
        match self.platform.now() - streak.opened_at < WORTHWHILE {
            true => streak.disappoint(),
            false => streak.doublings = 0,
        }
    }

    /// Updates a word and returns its old value, if the clock is open and no word is private.
    ///
    /// # Safety
    ///
    /// As for [`Protocol`](crate::engine::Protocol). The thread is marked as
    /// [`Activity::WRITING_FREELY`], has made a light fence since, and takes the mark away with a
    /// `Release`.
    #[inline(always)]
    pub unsafe fn try_update_openly(&self, address: usize, update: Update) -> Option<usize> {
        // SAFETY: the caller's promise. The SeqCst step orders the write before later reads.
        (self.clock.load() & (OPEN | LOCKED | PRIVATE) == OPEN)
            .then(|| unsafe { self.platform.update(address, update) })
    }

    /// The same for a thread that has no mark yet, and also beside private words.
    pub(super) unsafe fn mark_and_update(
        &self,
        peer: &Peer<P>,
        address: usize,
        update: Update,
    ) -> Option<usize> {
        // Relaxed: the mark is the thread's own, and the fence pairs with the heavy one in `close`.
        let before = peer.activity(Relaxed);
        peer.set_activity(Activity::WRITING_FREELY, Relaxed);
        self.platform.light_fence();
        // SAFETY: the caller's promise, and the lines around this block.
        let old = unsafe {
            self.try_update_openly(address, update).or_else(|| {
                // Private records are constant while the clock is open.
                let may_write = self.clock.load() & (OPEN | LOCKED) == OPEN
                    && !self.inspect(address).excludes(peer.id());
                may_write.then(|| self.platform.update(address, update))
            })
        };
        // Release pairs with the Acquire in `close`.
        peer.set_activity(before, Release);
        old
    }
}
