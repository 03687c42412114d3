//! A hash map in which different keys never conflict.
//!
//! Each key has a cell of its own, also while it is absent, and a transaction reads and writes only
//! that cell. The [index] from keys to cells is not transactional: adding an empty cell, growing
//! the table and dropping an empty cell that nobody uses do not change what the map holds. The
//! length is [tallied](tally) in one word for each thread.

mod index;
mod sweep;
mod table;
mod tally;

use super::cell::{Cell, is_full};
use super::deferred::Deferred;
use crate::process::support::Loan;
use crate::raw::Handle;
use crate::{Error, Result};
use index::Index;
use std::sync::Arc;
use table::Node;

/// A map from keys to cells. Its caller hashes and compares the keys, and may fail in that.
///
/// Keys and cells are dropped on any thread, outside transactions, some time after their last use.
pub struct Map<K: Send + Sync + 'static, C: Cell>(Deferred<Arc<Index<K, C>>>);

/// The place of one key in one transaction, whether the key is present or not.
pub struct Entry<'a, K: Send + Sync + 'static, C: Cell> {
    index: &'a Arc<Index<K, C>>,
    node: &'a Node<K, C>,
    handle: Handle,
    _pin: Loan,
}

impl<K: Send + Sync, C: Cell> Default for Map<K, C> {
    fn default() -> Self {
        Self(Deferred::new(Arc::default(), |index| {
            index.nodes() * size_of::<Node<K, C>>()
        }))
    }
}

impl<K: Send + Sync, C: Cell> Map<K, C> {
    /// Finds the place of a key. `is_key` is asked about keys with the same hash, and `make_key`
    /// is called if the key needs a place. No lock is held meanwhile, so both may do anything.
    #[inline(always)]
    pub fn entry<E: From<Error>>(
        &self,
        handle: Handle,
        hash: u64,
        is_key: impl FnMut(&K) -> Result<bool, E>,
        make_key: impl FnOnce() -> Result<K, E>,
    ) -> Result<Entry<'_, K, C>, E> {
        let (index, pin) = (&*self.0, handle.pin()?);
        let node: *const _ = index.find_or_add(&pin, hash, is_key, make_key)?;
        Ok(Entry {
            index,
            // SAFETY: the entry keeps the pin, and lends nothing for longer than itself.
            node: unsafe { &*node },
            handle,
            _pin: pin,
        })
    }

    /// How many keys are present. It conflicts with every insertion of a new key and every removal.
    pub fn len(&self, handle: Handle) -> Result<usize> {
        // SAFETY: the index outlives the transaction.
        unsafe { self.0.tally.total(handle) }
    }

    /// Calls `visit` with the entry of each key that is present, in no particular order. A key that
    /// `visit` inserts may be visited or not. It conflicts as [`len`](Self::len) does.
    pub fn for_each<E: From<Error>>(
        &self,
        handle: Handle,
        mut visit: impl FnMut(Entry<'_, K, C>) -> Result<(), E>,
    ) -> Result<(), E> {
        let (index, pin) = (&*self.0, handle.pin()?);
        // The tally is read first, so that a key inserted later makes a conflict.
        self.len(handle)?;
        for node in index.table(&pin).nodes() {
            // SAFETY: a node outlives the transactions that could find it.
            if unsafe { is_full(&node.cell, handle) }? && index.claim(node) {
                let _pin = handle.pin()?;
                visit(Entry {
                    index,
                    node,
                    handle,
                    _pin,
                })?;
            }
        }
        // A key that was removed meanwhile may have left the table: this read notices.
        self.len(handle)?;
        Ok(())
    }

    /// Starts to drop the keys and cells of absent keys. The map does so itself when they are many.
    pub fn trim(&self) {
        self.0.start_sweep();
    }

    /// Shows every key and cell that the map owns, present or not, to a garbage collector. Needs no
    /// transaction. `visit` runs under the map's lock, so it must not use the map or wait.
    pub fn traverse<E>(&self, mut visit: impl FnMut(&K, &C) -> Result<(), E>) -> Result<(), E> {
        let mut result = Ok(());
        self.0.with_table_locked(|table| {
            result = table
                .nodes()
                .try_for_each(|node| visit(&node.key, &node.cell));
        });
        result
    }
}

impl<K: Send + Sync, C: Cell> Entry<'_, K, C> {
    /// The key, as it was made when it got its place.
    pub fn key(&self) -> &K {
        &self.node.key
    }

    /// Whether the key is present.
    #[inline(always)]
    pub fn is_present(&self) -> Result<bool> {
        // SAFETY: a node outlives the transactions that could find it.
        unsafe { is_full(&self.node.cell, self.handle) }
    }

    /// The key's value.
    #[inline(always)]
    pub fn get(&self) -> Result<Option<C::Value>> {
        // SAFETY: a node outlives the pin, and the transactions that could find it.
        unsafe { self.node.cell.get(self.handle) }
    }

    /// Inserts, replaces or removes the key's value, and returns whether there was one.
    #[inline]
    pub fn set(&self, value: Option<C::Value>) -> Result<bool> {
        let (was_present, is_present) = (self.is_present()?, value.is_some());
        if was_present || is_present {
            // SAFETY: a node outlives the pin, and the transactions that could find it.
            unsafe { self.node.cell.set(self.handle, value) }?;
        }
        if was_present != is_present {
            let change = if is_present { 1 } else { -1 };
            // SAFETY: the index outlives the transaction.
            let is_review_due = unsafe { self.index.tally.add(self.handle, change) }?;
            if is_review_due {
                self.index.sweep_if_worthwhile();
            }
        }
        Ok(was_present)
    }
}
