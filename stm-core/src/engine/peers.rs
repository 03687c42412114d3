//! The threads that use an engine, and their counters.

use super::{Atomic, Platform};
use crate::Result;
use crate::hardware::try_box;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{self, Relaxed, SeqCst};
use std::sync::atomic::{AtomicPtr, AtomicU64, AtomicUsize};

/// What is counted per thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Counter {
    /// Outermost transactions that committed.
    Commits,
    /// Aborts because a read found that an earlier one no longer held.
    ReadConflicts,
    /// Aborts because the commit found that.
    CommitConflicts,
    /// Aborts that the user asked for.
    UserAborts,
    /// Aborts in order to wait for a change.
    Retries,
    /// Aborts after an error.
    Errors,
    /// Non-transactional writes that had to wait.
    WriteWaits,
    /// Times that the starvation guard held other writers back.
    Reservations,
    /// Transactions that became irrevocable.
    Irrevocable,
    /// Non-transactional writes to cells of the `tagged` engine, which makes its tags from this.
    CellWrites,
    /// Transactions that went on with plain loads and stores.
    Serial,
}

/// What a thread is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Activity(pub(super) usize);

impl Activity {
    /// None of the others.
    pub const IDLE: Self = Self(0);
    /// A transaction, from before it begins until it has ended.
    pub const IN_TRANSACTION: Self = Self(1);
    /// Something else that may take the commit lock.
    pub const IN_NT_ACCESS: Self = Self(2);
    /// A non-transactional write that waits for nobody, and may bypass the commit lock.
    pub const WRITING_FREELY: Self = Self(3);
}

/// The part of a thread's state that other threads read. It has cache lines of its own.
#[repr(align(128))]
pub struct Peer<P: Platform> {
    pub(super) activity: P::Atomic,
    /// When its transaction began, in the terms of the store guard.
    pub era: AtomicUsize,
    id: usize,
    counters: [AtomicU64; Counter::Serial as usize + 1],
    next: *const Self,
}

// SAFETY: `next` is constant once the peer is shared, and points to another peer.
unsafe impl<P: Platform> Sync for Peer<P> {}

impl<P: Platform> Peer<P> {
    /// A number above 0 that no other peer of the engine has.
    #[inline]
    pub fn id(&self) -> usize {
        self.id
    }

    /// What the thread is doing.
    #[inline(always)]
    pub fn activity(&self, order: Ordering) -> Activity {
        Activity(self.activity.load(order))
    }

    /// Only the peer's own thread calls this.
    #[inline(always)]
    pub fn set_activity(&self, activity: Activity, order: Ordering) {
        self.activity.store(activity.0, order);
    }

    /// Counts an event. Only the peer's own thread calls this.
    #[inline(always)]
    pub fn count(&self, counter: Counter) {
        // Counters order nothing, and have one writer, so they need no read-modify-write.
        let count = &self.counters[counter as usize];
        count.store(count.load(Relaxed) + 1, Relaxed);
    }

    /// How often the event happened.
    pub fn counted(&self, counter: Counter) -> u64 {
        self.counters[counter as usize].load(Relaxed)
    }
}

/// A list of peers that only grows. A thread that exits leaves its peer to the next one.
pub struct Peers<P: Platform> {
    head: AtomicPtr<Peer<P>>,
}

impl<P: Platform> Default for Peers<P> {
    fn default() -> Self {
        Self {
            head: AtomicPtr::default(),
        }
    }
}

impl<P: Platform> Peers<P> {
    /// Adds a peer, which lives as long as the list.
    pub fn add(&self) -> Result<&Peer<P>> {
        let peer = Peer {
            activity: P::Atomic::new(Activity::IDLE.0),
            era: AtomicUsize::new(0),
            id: 0,
            counters: Default::default(),
            next: ptr::null(),
        };
        let peer = Box::into_raw(try_box(peer)?);
        loop {
            // SeqCst here and in `iter`: a thread that calls the roll must find every peer that
            // has announced a write or a transaction.
            let head = self.head.load(SeqCst);
            // SAFETY: the new peer is not shared yet, and peers live as long as the list.
            unsafe {
                (*peer).id = head.as_ref().map_or(1, |last| last.id + 1);
                (*peer).next = head;
                if self
                    .head
                    .compare_exchange(head, peer, SeqCst, Relaxed)
                    .is_ok()
                {
                    return Ok(&*peer);
                }
            }
        }
    }

    /// All peers, newest first.
    pub fn iter(&self) -> impl Iterator<Item = &Peer<P>> {
        // SAFETY: peers live as long as the list.
        unsafe { std::iter::successors(self.head.load(SeqCst).as_ref(), |peer| peer.next.as_ref()) }
    }
}

impl<P: Platform> Drop for Peers<P> {
    fn drop(&mut self) {
        let mut next = *self.head.get_mut();
        while let Some(peer) = NonNull::new(next) {
            // SAFETY: `add` made the pointer from a box, and nothing borrows the list any more.
            next = unsafe { Box::from_raw(peer.as_ptr()) }.next.cast_mut();
        }
    }
}
