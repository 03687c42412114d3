//! Transactional allocation, and stores in place.
//!
//! A block from [`Handle::malloc`] is private to its transaction until that commits. So writes to
//! it go straight to memory, where plain loads and stores agree with them. Only a write that an
//! abort has to take back without freeing the block needs its old value: one made by an inner
//! level to an outer level's block, or by a serial transaction to anything.

use super::handle::Handle;
use super::reclaim::Garbage;
use super::recycle::Recycled;
use super::runtime::Runtime;
use crate::engine::{Bytes, Platform, Protocol};
use crate::hardware::{os, spare};
use crate::{Error, Result};
use std::collections::BTreeMap;
use std::ops::Range;
use std::ptr::{NonNull, with_exposed_provenance_mut};
use std::sync::atomic::Ordering::Relaxed;

/// The newest blocks, up to this many, are searched one by one. Older ones are indexed.
const UNINDEXED: usize = 16;

#[derive(Clone, Copy, Default)]
pub struct HeapMark {
    blocks: usize,
    stores: usize,
}

struct OldValue {
    word: usize,
    value: usize,
    bytes: Bytes,
}

#[derive(Default)]
pub struct Heap {
    /// A range that covers all blocks: its start and its length.
    span: (usize, usize),
    blocks: Vec<Range<usize>>,
    /// The start and position of each of the first `index.len()` blocks.
    index: BTreeMap<usize, usize>,
    /// The positions of the blocks that the caller frees itself.
    adopted: Vec<usize>,
    undo: Vec<OldValue>,
}

impl Heap {
    pub fn mark(&self) -> HeapMark {
        HeapMark {
            blocks: self.blocks.len(),
            stores: self.undo.len(),
        }
    }

    pub fn blocks(&self) -> &[Range<usize>] {
        &self.blocks
    }

    #[inline(always)]
    pub fn may_hold(&self, word: usize) -> bool {
        word.wrapping_sub(self.span.0) < self.span.1
    }

    #[inline(always)]
    pub fn is_in_newest_block(&self, word: usize) -> bool {
        self.blocks
            .last()
            .is_some_and(|block| block.contains(&word))
    }

    /// The position of the block that holds the word.
    #[inline]
    pub fn find(&mut self, word: usize) -> Option<usize> {
        if self.may_hold(word) {
            self.search(word)
        } else {
            None
        }
    }

    fn search(&mut self, word: usize) -> Option<usize> {
        let recent = self.blocks.len().saturating_sub(UNINDEXED);
        if let Some(offset) = self.blocks[recent..]
            .iter()
            .rposition(|block| block.contains(&word))
        {
            return Some(recent + offset);
        }
        for position in self.index.len()..recent {
            if spare::stock().is_err() {
                return self.blocks.iter().position(|block| block.contains(&word));
            }
            self.index.insert(self.blocks[position].start, position);
        }
        let (_, &position) = self.index.range(..=word).next_back()?;
        self.blocks[position].contains(&word).then_some(position)
    }

    #[inline]
    fn allocate(&mut self, size: usize, recycled: &mut Recycled) -> Result<NonNull<u8>> {
        self.blocks.try_reserve(1)?;
        // Whole words, so that no other block shares the last one.
        let size = size
            .max(1)
            .checked_next_multiple_of(size_of::<usize>())
            .ok_or(Error::OutOfMemory)?;
        let block = recycled.allocate(size).ok_or(Error::OutOfMemory)?;
        self.add(block.as_ptr().expose_provenance(), size);
        Ok(block)
    }

    /// Adds a block, for which there is room.
    #[inline]
    fn add(&mut self, start: usize, size: usize) {
        let (low, high) = match self.span {
            (_, 0) => (start, start + size),
            (low, len) => (low.min(start), (low + len).max(start + size)),
        };
        self.span = (low, high - low);
        self.blocks.push(start..start + size);
    }

    /// Stores in place, for the level that began at `level`. `block` is what `find` returned.
    #[inline]
    pub unsafe fn store(
        &mut self,
        runtime: &Runtime,
        level: HeapMark,
        block: Option<usize>,
        word: usize,
        value: usize,
        bytes: Bytes,
    ) -> Result<()> {
        // SAFETY: the caller's promise. Relaxed: no other thread may use the word now.
        unsafe {
            if block.is_none_or(|position| position < level.blocks) {
                self.undo.try_reserve(1)?;
                self.undo.push(OldValue {
                    word,
                    value: runtime.records.platform().word(word).load(Relaxed),
                    bytes,
                });
            }
            runtime.records.store_past_guard(word, value, bytes);
        }
        Ok(())
    }

    /// Takes back the stores made since `mark`, whose words must still be allocated.
    pub unsafe fn undo_stores(&mut self, runtime: &Runtime, mark: HeapMark) {
        for old in self.undo.drain(mark.stores..).rev() {
            // SAFETY: the caller's promise.
            unsafe {
                crate::engine::store(runtime.records.platform(), old.word, old.value, old.bytes)
            };
        }
    }

    /// Frees the blocks allocated since `mark`.
    pub fn free_blocks(&mut self, mark: HeapMark) {
        for (offset, block) in self.blocks.drain(mark.blocks..).enumerate().rev() {
            self.index.remove(&block.start);
            let position = mark.blocks + offset;
            if self.adopted.pop_if(|last| *last == position).is_some() {
                continue;
            }
            // SAFETY: the block came from `malloc`, and no other thread has seen it.
            unsafe { libc::free(with_exposed_provenance_mut(block.start)) };
        }
        if self.blocks.is_empty() {
            self.span = (0, 0);
        }
        self.undo.truncate(mark.stores);
    }

    /// Leaves all blocks and stores to the program.
    #[inline]
    pub fn keep_blocks(&mut self) {
        self.span = (0, 0);
        self.blocks.clear();
        self.adopted.clear();
        self.undo.clear();
        if !self.index.is_empty() {
            self.index.clear();
        }
    }

    /// Frees the logs of a huge transaction. No transaction is open.
    pub fn trim(&mut self) {
        if self.blocks.capacity() + self.undo.capacity() > 1 << 16 {
            *self = Self::default();
        }
    }
}

impl Handle {
    /// Allocates with `malloc`. An abort frees the block; after the commit it is the program's.
    ///
    /// Until then it may also be accessed with plain loads and stores. A failure leaves the
    /// transaction able to go on.
    #[inline]
    pub fn malloc(self, size: usize) -> Result<NonNull<u8>> {
        self.with(|transaction| {
            transaction.has_heap = true;
            // The inline writes do not know that writes to the block go straight to memory.
            transaction.tx.writes.allow_inline(false);
            transaction
                .heap
                .allocate(size, &mut transaction.reclaimer.recycled)
        })
    }

    /// Treats a block from another allocator like one from [`malloc`](Self::malloc), except that
    /// an abort leaves it to the caller to free.
    ///
    /// # Safety
    ///
    /// No other thread uses the block's words, and it stays allocated until this level has aborted
    /// or the outermost has ended.
    #[doc(hidden)]
    #[inline]
    pub unsafe fn adopt(self, block: *mut u8, size: usize) -> Result<()> {
        self.with(|transaction| {
            let (heap, start) = (&mut transaction.heap, super::address::bytes(block, size)?);
            let words = super::address::covering(start, size.max(1));
            heap.blocks.try_reserve(1)?;
            heap.adopted.try_reserve(1)?;
            heap.adopted.push(heap.blocks.len());
            heap.add(words.start, words.len());
            transaction.has_heap = true;
            transaction.tx.writes.allow_inline(false);
            Ok(())
        })
    }

    /// Whether the address is in a block that this transaction has allocated or adopted.
    #[doc(hidden)]
    pub fn is_fresh(self, address: *const u8) -> Result<bool> {
        self.with(|transaction| Ok(transaction.heap.find(address.addr()).is_some()))
    }

    /// Frees a block after the commit, once no transaction can still read it. Null is ignored.
    ///
    /// # Safety
    ///
    /// The block came from `malloc`, and is unreachable for later transactions after the commit.
    #[inline]
    pub unsafe fn free(self, block: *mut u8) -> Result<()> {
        if block.is_null() {
            return self.status();
        }
        self.discard(|| Garbage {
            destroy: None,
            address: block.expose_provenance(),
            // SAFETY: the caller's promise. This runs only if the transaction is not doomed, so it has
            // been pinned since it found the block, and the block is still allocated.
            size: unsafe { os::block_size(block) },
        })
    }

    /// Calls `destroy(address)` after the commit, once every transaction that was running then has
    /// ended. `size` is the memory that this will free, which starts at `address`.
    ///
    /// # Safety
    ///
    /// It is safe to call `destroy` once, on any thread, which will be outside any transaction.
    #[inline]
    pub unsafe fn retire(
        self,
        destroy: unsafe fn(usize),
        address: usize,
        size: usize,
    ) -> Result<()> {
        self.discard(|| Garbage {
            destroy: Some(destroy),
            address,
            size,
        })
    }

    #[inline(always)]
    fn discard(self, garbage: impl FnOnce() -> Garbage) -> Result<()> {
        self.with(|transaction| {
            transaction.tx.status()?;
            transaction.has_heap = true;
            transaction
                .reclaimer
                .push(garbage())
                .map_err(|error| transaction.tx.fail_with(error))
        })
    }
}
