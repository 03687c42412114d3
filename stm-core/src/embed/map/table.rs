//! A table of nodes with linear probing, to which nodes are only ever added.

use crate::hardware::ADDRESS_LIMIT;
use std::marker::PhantomData;
use std::ptr::with_exposed_provenance_mut;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

const FEWEST_SLOTS: usize = 8;

/// The bits of a slot that no address has. They hold a part of the hash, so that a search seldom
/// has to fetch the node of another key, and a slot is still one word.
const TAG: usize = !(ADDRESS_LIMIT - 1);

#[inline]
fn tag_of(hash: u64) -> usize {
    hash.wrapping_mul(0xbf58_476d_1ce4_e5b9) as usize & TAG
}

/// One key and its cell.
pub struct Node<K, C> {
    pub hash: u64,
    /// The generation in which it was last used: see [`sweep`](super::sweep).
    pub stamp: AtomicU64,
    pub key: K,
    pub cell: C,
}

/// A node's address and tag, or 0. Whoever can reach a table keeps its nodes allocated.
pub struct Slot<K, C>(AtomicUsize, PhantomData<fn(K, C)>);

/// What a search finds in a slot.
pub enum Found<'a, K, C> {
    Nothing,
    OtherHash,
    SameHash(&'a Node<K, C>),
}

impl<K, C> Slot<K, C> {
    #[inline]
    pub fn look_for(&self, hash: u64) -> Found<'_, K, C> {
        // Acquire pairs with the Release in `fill`.
        let word = self.0.load(Acquire);
        // SAFETY: the slot's node is allocated.
        let node = || unsafe { &*with_exposed_provenance_mut::<Node<K, C>>(word & !TAG) };
        match word {
            0 => Found::Nothing,
            _ if word & TAG == tag_of(hash) && node().hash == hash => Found::SameHash(node()),
            _ => Found::OtherHash,
        }
    }

    pub fn node(&self) -> Option<*mut Node<K, C>> {
        // Acquire pairs with the Release in `fill`.
        let word = self.0.load(Acquire);
        (word != 0).then(|| with_exposed_provenance_mut(word & !TAG))
    }

    /// Fills an empty slot. The caller holds the lock of the index.
    pub fn fill(&self, hash: u64, node: *mut Node<K, C>) {
        let address = node.expose_provenance();
        assert!(address & TAG == 0, "{}", crate::Error::BadRange);
        // Release pairs with the Acquire in `look_for` and `node`.
        self.0.store(address | tag_of(hash), Release);
    }
}

/// It does not own its nodes. Its length is a power of two, and at most half of it is filled.
pub struct Table<K, C>(Box<[Slot<K, C>]>);

impl<K, C> Table<K, C> {
    /// An empty table in which at least this many nodes fit.
    pub fn with_room(nodes: usize) -> Self {
        let empty = |_| Slot(AtomicUsize::new(0), PhantomData);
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
        while self.probe(hash, step).node().is_some() {
            step += 1;
        }
        self.probe(hash, step).fill(hash, node);
    }

    pub fn pointers(&self) -> impl Iterator<Item = *mut Node<K, C>> {
        self.0.iter().filter_map(Slot::node)
    }

    pub fn nodes(&self) -> impl Iterator<Item = &Node<K, C>> {
        // SAFETY: the nodes of a table that can be reached are allocated.
        self.pointers().map(|node| unsafe { &*node })
    }
}
