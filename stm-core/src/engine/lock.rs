//! The lock that lets one transaction run at a time, in the `global-lock` and `tagged` engines.

use super::{Atomic, Platform};
use crate::{Error, Result};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// The owner of the lock while it is held for no thread in particular.
pub(super) const NOBODY_IN_PARTICULAR: usize = usize::MAX;

/// A lock, and the phase by which its holder tells read barriers that it is storing words.
pub(crate) struct Lock<P: Platform> {
    /// The thread that holds the lock, or 0.
    pub owner: P::Atomic,
    /// Odd while the holder is storing words.
    pub phase: P::Atomic,
}

impl<P: Platform> Lock<P> {
    pub fn new() -> Self {
        Self {
            owner: P::Atomic::new(0),
            phase: P::Atomic::new(0),
        }
    }

    /// Takes the lock, and returns whether it had to wait.
    pub fn take(&self, platform: &P, thread: usize) -> Result<bool> {
        self.take_after(thread, |owner| {
            platform.wait_while(&self.owner, owner, None);
            Ok(())
        })
    }

    /// As [`take`](Self::take), for a caller that has done nothing yet and so can give up.
    pub fn take_unless_interrupted(&self, platform: &P, thread: usize) -> Result<bool> {
        self.take_after(thread, |owner| {
            platform.wait_unless_interrupted(&self.owner, owner, None)
        })
    }

    fn take_after(&self, thread: usize, wait_for: impl Fn(usize) -> Result<()>) -> Result<bool> {
        let mut waited = false;
        // Acquire pairs with the Release in `release`.
        while let Err(owner) = self.owner.compare_exchange(0, thread, Acquire, Relaxed) {
            if owner == thread && thread != NOBODY_IN_PARTICULAR {
                return Err(Error::WouldDeadlock);
            }
            waited = true;
            wait_for(owner)?;
        }
        Ok(waited)
    }

    /// Takes the lock unless `thread` has it, or it stays taken for this many nanoseconds in which
    /// nothing is committed. Returns whether it did.
    pub fn take_within(&self, platform: &P, thread: usize, time: u64) -> bool {
        // Relaxed, here and below: the phase only shows whether holders make progress.
        let (mut phase, mut deadline) = (self.phase.load(Relaxed), platform.now() + time);
        // Acquire pairs with the Release in `release`.
        while let Err(owner) =
            self.owner
                .compare_exchange(0, NOBODY_IN_PARTICULAR, Acquire, Relaxed)
        {
            let (current, now) = (self.phase.load(Relaxed), platform.now());
            if current != phase || !current.is_multiple_of(2) {
                (phase, deadline) = (current, now + time);
            }
            if owner == thread || now >= deadline {
                return false;
            }
            platform.wait_while(&self.owner, owner, Some(deadline));
        }
        true
    }

    /// Frees the lock, in the child of a `fork`, if a thread that is gone has it. Returns false if
    /// that thread was storing words.
    pub fn forget_all_but(&self, thread: usize) -> bool {
        // Relaxed: there is no other thread.
        if self.owner.load(Relaxed) == thread {
            return true;
        }
        self.release();
        self.phase.load(Relaxed).is_multiple_of(2)
    }

    pub fn release(&self) {
        // Release pairs with the Acquire in `take`.
        self.owner.store(0, Release);
    }

    /// Flips the phase. Release makes the stores so far visible to a barrier that sees it even;
    /// the Release stores that follow make it visible to a reader of their values.
    pub fn next_phase(&self) {
        // Relaxed: only the holder changes the phase.
        let next = self.phase.load(Relaxed).wrapping_add(1);
        self.phase.store(next, Release);
    }

    /// Waits until the holder has stored its words, if it is doing so and is not `thread` itself.
    pub fn wait_for_write_back(&self, platform: &P, thread: usize) {
        // Acquire, here and below, pairs with the Release in `next_phase`.
        let phase = self.phase.load(Acquire);
        // Relaxed: a thread finds itself as the owner only by its own store.
        if phase.is_multiple_of(2) || (thread != 0 && self.owner.load(Relaxed) == thread) {
            return;
        }
        loop {
            platform.wait_while(&self.phase, phase, None);
            if self.phase.load(Acquire) != phase {
                return;
            }
        }
    }
}
