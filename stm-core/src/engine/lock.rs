//! The lock that lets one transaction run at a time, in the `global-lock` and `tagged` engines.
//!
//! Whoever comes first to the free lock takes it, so a thread that runs transactions back to back
//! would keep it for ever. Therefore a thread that has waited for [`PATIENCE`] counts as hungry, and
//! while any is, the others leave the lock alone until they are hungry too.

use super::{Atomic, Platform};
use crate::{Error, Result};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// The owner of the lock while it is held for no thread in particular.
pub(super) const NOBODY_IN_PARTICULAR: usize = usize::MAX;

/// In nanoseconds. A hungry thread may nap for a fifth of this while the lock stands free.
const PATIENCE: u64 = 5_000_000;

/// Counts a thread as hungry for as long as it lives.
struct Hunger<'a>(&'a AtomicUsize);

impl<'a> Hunger<'a> {
    fn new(count: &'a AtomicUsize) -> Self {
        count.fetch_add(1, Relaxed);
        Self(count)
    }
}

impl Drop for Hunger<'_> {
    fn drop(&mut self) {
        // The child of a `fork` from a signal handler has set the count to 0.
        _ = self
            .0
            .fetch_update(Relaxed, Relaxed, |count| count.checked_sub(1));
    }
}

/// A lock, and the phase by which its holder tells read barriers that it is storing words.
pub(crate) struct Lock<P: Platform> {
    /// The thread that holds the lock, or 0.
    pub owner: P::Atomic,
    /// Odd while the holder is storing words.
    pub phase: P::Atomic,
    /// How many threads are hungry. It orders nothing, and stays 0 where time stands still.
    hungry: AtomicUsize,
}

impl<P: Platform> Lock<P> {
    pub fn new() -> Self {
        Self {
            owner: P::Atomic::new(0),
            phase: P::Atomic::new(0),
            hungry: AtomicUsize::new(0),
        }
    }

    /// Takes the lock, and returns whether it had to wait.
    pub fn take(&self, platform: &P, thread: usize) -> Result<bool> {
        self.take_after(platform, thread, |owner, deadline| {
            platform.wait_while(&self.owner, owner, deadline);
            Ok(())
        })
    }

    /// As [`take`](Self::take), for a caller that has done nothing yet and so can give up.
    pub fn take_unless_interrupted(&self, platform: &P, thread: usize) -> Result<bool> {
        self.take_after(platform, thread, |owner, deadline| {
            platform.wait_unless_interrupted(&self.owner, owner, deadline)
        })
    }

    fn take_after(
        &self,
        platform: &P,
        thread: usize,
        wait_for: impl Fn(usize, Option<u64>) -> Result<()>,
    ) -> Result<bool> {
        let (mut hungry_at, mut hunger) = (None, None);
        loop {
            let owner = if hunger.is_some() || self.hungry.load(Relaxed) == 0 {
                // Acquire pairs with the Release in `release`.
                match self.owner.compare_exchange(0, thread, Acquire, Relaxed) {
                    Ok(_) => return Ok(hungry_at.is_some()),
                    Err(owner) => owner,
                }
            } else {
                // Relaxed: this only decides when to look again.
                self.owner.load(Relaxed)
            };
            if owner == thread && thread != NOBODY_IN_PARTICULAR {
                return Err(Error::WouldDeadlock);
            }
            let now = platform.now();
            let deadline = *hungry_at.get_or_insert(now + PATIENCE);
            if now < deadline {
                // A hungry thread may come and go between two looks at a free lock.
                let soon = if owner == 0 {
                    now + PATIENCE / 25
                } else {
                    deadline
                };
                wait_for(owner, Some(deadline.min(soon)))?;
            } else if hunger.is_some() {
                wait_for(owner, None)?;
            } else {
                hunger = Some(Hunger::new(&self.hungry));
            }
        }
    }

    /// Takes the lock unless `thread` has it, or it stays taken for this many nanoseconds in which
    /// nothing is committed. Returns whether it did.
    pub fn take_within(&self, platform: &P, thread: usize, time: u64) -> bool {
        let _hunger = Hunger::new(&self.hungry);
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

    /// Forgets those who wait, in the child of a `fork`.
    pub fn forget_waiters(&self) {
        self.hungry.store(0, Relaxed);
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
