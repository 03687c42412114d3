//! Dropping the nodes of absent keys, without disturbing any transaction.
//!
//! A transaction that found a key absent relies on that key's node: an insertion must write the
//! very cell that it read. So a node goes only if no open transaction has used it, and no waiting
//! one watches it.
//!
//! Whoever uses a node stamps it with the current generation. A sweep starts a new generation, and
//! goes on once all transactions that were open then have ended or begun to wait. An older stamp
//! now means that no open transaction has used the node. Changing that stamp to `DEAD` decides the
//! race against a new user, who otherwise makes a new node.

use super::index::Index;
use super::table::Node;
use crate::embed::{Cell, PROMPTLY, defer_drop};
use crate::process::support::is_watched;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Weak};

/// The stamp of a node that no transaction may use any more.
const DEAD: u64 = u64::MAX;

/// This many nodes of absent keys are never worth a sweep.
const SLACK: usize = 256;

#[derive(Default)]
pub struct Sweeper {
    generation: AtomicU64,
    is_sweeping: AtomicBool,
    /// How many nodes of absent keys the last sweep had to keep.
    kept: AtomicUsize,
}

impl Sweeper {
    /// Relaxed: a transaction that the sweep does not wait for was pinned after the increment, and
    /// the fences of the epoch order the two.
    #[inline]
    pub fn generation(&self) -> u64 {
        self.generation.load(Relaxed)
    }
}

/// Carries out a sweep when it is dropped.
struct Pending<K: Send + Sync + 'static, C: Cell>(Weak<Index<K, C>>);

impl<K: Send + Sync, C: Cell> Drop for Pending<K, C> {
    fn drop(&mut self) {
        if let Some(index) = self.0.upgrade() {
            index.finish_sweep();
        }
    }
}

impl<K: Send + Sync + 'static, C: Cell> Index<K, C> {
    /// Keeps a node in the index for the caller's transaction, unless it is dead.
    #[inline]
    pub fn claim(&self, node: &Node<K, C>) -> bool {
        // Relaxed: only the order of the changes to this one stamp matters.
        let (now, stamp) = (self.sweeper.generation(), node.stamp.load(Relaxed));
        stamp == now || node.stamp.fetch_max(now, Relaxed) != DEAD
    }

    /// Starts a sweep if it would drop most nodes, which pays for looking at all of them.
    pub fn sweep_if_worthwhile(self: &Arc<Self>) {
        let needed = 3 * self.tally.estimate() + 2 * self.sweeper.kept.load(Relaxed);
        if self.nodes() > needed + SLACK {
            self.start_sweep();
        }
    }

    pub fn start_sweep(self: &Arc<Self>) {
        // Acquire pairs with the Release at the end of the last sweep.
        if !self.sweeper.is_sweeping.swap(true, AcqRel) {
            self.sweeper.generation.fetch_add(1, Relaxed);
            let pending = Box::new(Pending(Arc::downgrade(self)));
            // SAFETY: any thread may drop the box.
            unsafe { defer_drop(Box::into_raw(pending), PROMPTLY) };
        }
    }

    fn finish_sweep(&self) {
        let now = self.sweeper.generation();
        let nodes: Vec<_> = self.with_table_locked(|table| table.pointers().collect());
        let (mut kept, mut dead) = (0, 0);
        for node in nodes {
            // SAFETY: only a sweep drops nodes, and there is one at a time.
            let node = unsafe { &*node };
            let (stamp, word) = (node.stamp.load(Relaxed), node.cell.word());
            // SAFETY: the word is in the node. Acquire pairs with the Release store of a commit.
            if unsafe { AtomicUsize::from_ptr(word) }.load(Acquire) != 0 {
                continue;
            }
            let kill = || node.stamp.compare_exchange(stamp, DEAD, Relaxed, Relaxed);
            match stamp < now && !is_watched(word) && kill().is_ok() {
                true => dead += 1,
                false => kept += 1,
            }
        }
        self.rebuild(|node| node.stamp.load(Relaxed) != DEAD, |_| dead != 0);
        self.sweeper.kept.store(kept, Relaxed);
        // Release pairs with the Acquire in `start_sweep`.
        self.sweeper.is_sweeping.store(false, Release);
    }
}
