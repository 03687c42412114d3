//! The shadow of the address space: one record for each word, mapped when it is first written.
//!
//! A directory points to one leaf for every 32 MiB of addresses. Both are only reserved, so the
//! kernel backs a page of records when one of them is written and no sooner.

use super::os;
use crate::engine::WORD;
use crate::{Error, Result};
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

/// The end of the addresses that have records. Linux maps higher ones only on request.
pub const ADDRESS_LIMIT: usize = 1 << 48;

const LEAF_BYTES: usize = 1 << 25;
const LEAVES: usize = ADDRESS_LIMIT / LEAF_BYTES;

/// Moves a record half a page from its word. At the same offset, the two would compete for one
/// cache set, and the processor would take a store to one for a store to the other.
const SKEW: usize = 2048;

/// An entry of the directory is the leaf's address less the first address that it covers, so that a
/// lookup is one addition, plus 1, so that it is never null.
#[inline(always)]
unsafe fn record_in(entry: *mut AtomicUsize, address: usize) -> &'static AtomicUsize {
    // SAFETY: a leaf has a record for each aligned word of its addresses, and is never unmapped.
    unsafe {
        NonNull::new_unchecked(entry.wrapping_byte_add(address ^ SKEW).wrapping_byte_sub(1))
            .as_ref()
    }
}

#[derive(Clone, Copy)]
pub struct Shadow {
    directory: &'static [AtomicPtr<AtomicUsize>; LEAVES],
}

impl Shadow {
    pub fn new() -> Result<Self> {
        Ok(Self {
            // SAFETY: the mapping is zeroed, which is a null pointer in every entry, and stays.
            directory: unsafe { &*os::reserve(LEAVES * WORD)?.cast() },
        })
    }

    #[inline(always)]
    pub fn find(&self, address: usize) -> Option<&'static AtomicUsize> {
        // Acquire pairs with the compare-and-swap in `map`.
        let entry = self.directory.get(address / LEAF_BYTES)?.load(Acquire);
        // SAFETY: the entry is that of this address.
        (!entry.is_null()).then(|| unsafe { record_in(entry, address) })
    }

    #[cold]
    pub fn map(&self, address: usize) -> Result<&'static AtomicUsize> {
        let entry = self
            .directory
            .get(address / LEAF_BYTES)
            .ok_or(Error::BadRange)?;
        let leaf = os::reserve(LEAF_BYTES)?;
        let biased = leaf
            .wrapping_sub(address & !(LEAF_BYTES - 1))
            .wrapping_add(1);
        // AcqRel pairs with the Acquire in `find`.
        if entry
            .compare_exchange(ptr::null_mut(), biased.cast(), AcqRel, Acquire)
            .is_err()
        {
            // SAFETY: another thread was first, so nobody has seen this mapping.
            unsafe { os::unreserve(leaf, LEAF_BYTES) };
        }
        self.find(address).ok_or(Error::OutOfMemory)
    }
}
