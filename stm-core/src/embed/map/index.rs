//! The index from keys to nodes. Searches take no lock and write nothing; additions take one.
//!
//! A table is replaced as a whole, to grow or to leave nodes out. The old table and those nodes
//! are dropped only after all transactions that could have seen them.

use super::sweep::Sweeper;
use super::table::{Found, Node, Slot, Table};
use super::tally::Tally;
use crate::embed::{Cell, defer_drop, lock};
use crate::process::support::Loan;
use crate::process::support::destroy_box;
use std::marker::PhantomData;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex};

/// Whether a sweep is worthwhile is reviewed after this many new nodes.
const REVIEW_EVERY: usize = 64;

pub struct Index<K, C> {
    table: AtomicPtr<Table<K, C>>,
    pub sweeper: Sweeper,
    pub tally: Tally,
    /// Guards all changes to the table and to `nodes`. None of the user's code runs under it.
    changes: Mutex<()>,
    nodes: AtomicUsize,
    owns: PhantomData<Box<Node<K, C>>>,
}

/// Nodes that have left the index, and are dropped with this.
pub struct Unlinked<K, C>(Vec<*mut Node<K, C>>);

impl<K, C> Drop for Unlinked<K, C> {
    fn drop(&mut self) {
        for node in &self.0 {
            // SAFETY: each node is a box that only this owns.
            unsafe { destroy_box::<Node<K, C>>(node.expose_provenance()) };
        }
    }
}

impl<K, C> Default for Index<K, C> {
    fn default() -> Self {
        Self {
            table: AtomicPtr::new(Box::into_raw(Box::new(Table::with_room(0)))),
            sweeper: Sweeper::default(),
            tally: Tally::default(),
            changes: Mutex::default(),
            nodes: AtomicUsize::new(0),
            owns: PhantomData,
        }
    }
}

impl<K, C> Drop for Index<K, C> {
    fn drop(&mut self) {
        // SAFETY: the table is a box, and nobody else can reach it or its nodes any more.
        let table = unsafe { Box::from_raw(*self.table.get_mut()) };
        drop(Unlinked(table.pointers().collect()));
    }
}

impl<K: Send + Sync + 'static, C: Cell> Index<K, C> {
    /// About how many nodes there are.
    pub fn nodes(&self) -> usize {
        self.nodes.load(Relaxed)
    }

    #[inline]
    pub fn table<'a>(&'a self, _pin: &'a Loan) -> &'a Table<K, C> {
        // SAFETY: a replaced table outlives the pin. Acquire pairs with the Release in `rebuild`.
        unsafe { &*self.table.load(Acquire) }
    }

    pub fn with_table_locked<R>(&self, action: impl FnOnce(&Table<K, C>) -> R) -> R {
        let _changes = lock(&self.changes);
        // SAFETY: the table is only replaced under the lock, which also orders this load.
        action(unsafe { &*self.table.load(Relaxed) })
    }

    /// The one node of a key, which stays its node while the caller's transaction is open or waits.
    #[inline(always)]
    pub fn find_or_add<'a, E>(
        self: &'a Arc<Self>,
        pin: &'a Loan,
        hash: u64,
        mut is_key: impl FnMut(&K) -> Result<bool, E>,
        make_key: impl FnOnce() -> Result<K, E>,
    ) -> Result<&'a Node<K, C>, E> {
        match self.search(self.table(pin), hash, &mut is_key)? {
            Ok(node) => Ok(node),
            Err(_) => self.add(pin, hash, is_key, make_key()?),
        }
    }

    /// The node of a key, or else the empty slot at which the search ended.
    #[inline(always)]
    #[allow(clippy::type_complexity)]
    fn search<'a, E>(
        &self,
        table: &'a Table<K, C>,
        hash: u64,
        is_key: &mut impl FnMut(&K) -> Result<bool, E>,
    ) -> Result<Result<&'a Node<K, C>, &'a Slot<K, C>>, E> {
        let mut step = 0;
        loop {
            let slot = table.probe(hash, step);
            match slot.look_for(hash) {
                Found::Nothing => return Ok(Err(slot)),
                Found::SameHash(node) if is_key(&node.key)? && self.claim(node) => {
                    return Ok(Ok(node));
                }
                Found::SameHash(_) | Found::OtherHash => step += 1,
            }
        }
    }

    #[inline(never)]
    fn add<'a, E>(
        self: &'a Arc<Self>,
        pin: &'a Loan,
        hash: u64,
        mut is_key: impl FnMut(&K) -> Result<bool, E>,
        key: K,
    ) -> Result<&'a Node<K, C>, E> {
        let node = Box::new(Node {
            hash,
            stamp: AtomicU64::new(self.sweeper.generation()),
            key,
            cell: C::empty(),
        });
        loop {
            let table = self.table(pin);
            let slot = match self.search(table, hash, &mut is_key)? {
                Ok(found) => return Ok(found),
                Err(slot) => slot,
            };
            let changes = lock(&self.changes);
            // An equal key that was added since the search would have taken this very slot.
            if !std::ptr::eq(table, self.table(pin)) || slot.node().is_some() {
                continue;
            }
            let nodes = self.nodes() + 1;
            if nodes > table.room() {
                drop(changes);
                self.rebuild(|_| true, |room| room < nodes);
                continue;
            }
            let node = Box::into_raw(node);
            slot.fill(hash, node);
            self.nodes.store(nodes, Relaxed);
            drop(changes);
            if nodes.is_multiple_of(REVIEW_EVERY) {
                self.sweep_if_worthwhile();
            }
            // SAFETY: a node that leaves the index outlives the pin.
            return Ok(unsafe { &*node });
        }
    }

    /// Replaces the table, if `is_needed` for its room, by one with the nodes to `keep`.
    pub fn rebuild(&self, keep: impl Fn(&Node<K, C>) -> bool, is_needed: impl Fn(usize) -> bool) {
        let replaced = self.with_table_locked(|old| {
            if !is_needed(old.room()) {
                return None;
            }
            // SAFETY: the nodes of the current table are allocated.
            let at = |node: *mut Node<K, C>| unsafe { &*node };
            let (kept, left_out): (Vec<_>, Vec<_>) =
                old.pointers().partition(|&node| keep(at(node)));
            let new = Table::with_room(kept.len() + kept.len() / 2 + 1);
            kept.iter().for_each(|&node| new.add(at(node).hash, node));
            self.nodes.store(kept.len(), Relaxed);
            let size = old.size();
            // Release pairs with the Acquire in `table`.
            let old = self.table.swap(Box::into_raw(Box::new(new)), Release);
            Some((old, size, left_out))
        });
        let Some((old, size, left_out)) = replaced else {
            return;
        };
        // SAFETY: the table is a box, which later transactions cannot reach.
        unsafe { defer_drop(old, size) };
        if !left_out.is_empty() {
            let nodes = Unlinked(left_out);
            // SAFETY: as above for the nodes, whose keys and cells any thread may drop.
            unsafe { defer_drop(Box::into_raw(Box::new(nodes)), crate::embed::PROMPTLY) };
        }
    }
}
