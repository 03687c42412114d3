//! A table of nodes with linear probing, to which nodes are only ever added.

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU64};

const FEWEST_SLOTS: usize = 8;

/// One key and its cell.
pub struct Node<K, C> {
    /// The generation in which it was last used: see [`sweep`](super::sweep).
    pub stamp: AtomicU64,
    pub key: K,
    pub cell: C,
}

pub struct Slot<K, C> {
    hash: AtomicU64,
    node: AtomicPtr<Node<K, C>>,
}

impl<K, C> Slot<K, C> {
    /// The node and its hash. Whoever can reach a table keeps its nodes allocated.
    #[inline]
    pub fn get(&self) -> Option<(u64, &Node<K, C>)> {
        // SAFETY: see above. Acquire pairs with the Release in `fill`, which covers the hash too.
        let node = unsafe { self.node.load(Acquire).as_ref() }?;
        Some((self.hash.load(Relaxed), node))
    }

    /// The pointer that the slot was filled with.
    pub fn pointer(&self) -> *mut Node<K, C> {
        self.node.load(Acquire)
    }

    /// Fills an empty slot. The caller holds the lock of the index.
    pub fn fill(&self, hash: u64, node: *mut Node<K, C>) {
        self.hash.store(hash, Relaxed);
        // Release pairs with the Acquire in `get` and `pointer`.
        self.node.store(node, Release);
    }
}

/// It does not own its nodes. Its length is a power of two, and at most half of it is filled.
pub struct Table<K, C>(Box<[Slot<K, C>]>);

impl<K, C> Table<K, C> {
    /// An empty table in which at least this many nodes fit.
    pub fn with_room(nodes: usize) -> Self {
        let empty = |_| Slot {
            hash: AtomicU64::new(0),
            node: AtomicPtr::new(ptr::null_mut()),
        };
        let len = (2 * nodes).next_power_of_two().max(FEWEST_SLOTS);
        Self((0..len).map(empty).collect())
    }

    pub fn room(&self) -> usize {
        self.0.len() / 2
    }

    pub fn size(&self) -> usize {
        size_of_val(&*self.0)
    }

    /// The slot that a search for this hash looks at in the given step.
    #[inline]
    pub fn probe(&self, hash: u64, step: usize) -> &Slot<K, C> {
        // Multiplying spreads hashes that are small or regular, as Python's are.
        let mixed = hash.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let start = (mixed >> (u64::BITS - self.0.len().trailing_zeros())) as usize;
        &self.0[(start + step) & (self.0.len() - 1)]
    }

    /// Adds a node whose key is known to be new.
    pub fn add(&self, hash: u64, node: *mut Node<K, C>) {
        let mut step = 0;
        while self.probe(hash, step).get().is_some() {
            step += 1;
        }
        self.probe(hash, step).fill(hash, node);
    }

    /// The hash and pointer of each node.
    pub fn contents(&self) -> impl Iterator<Item = (u64, *mut Node<K, C>)> {
        let filled = |slot: &Slot<K, C>| Some((slot.get()?.0, slot.pointer()));
        self.0.iter().filter_map(filled)
    }

    pub fn nodes(&self) -> impl Iterator<Item = &Node<K, C>> {
        self.0.iter().filter_map(|slot| Some(slot.get()?.1))
    }
}
