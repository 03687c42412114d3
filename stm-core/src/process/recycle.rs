//! Small blocks whose grace period has passed, kept for the thread's next allocations.
//!
//! Frees come due in batches. A batch overflows `malloc`'s per-thread cache, and its blocks go back
//! to whichever arena they came from, so a program that frees as it allocates would keep moving to
//! cold memory. Handing them out again one at a time keeps it where it was.

use super::reclaim::Garbage;
use std::ptr::{NonNull, with_exposed_provenance_mut};

const LARGEST_BLOCK: usize = 256;
const MOST_BYTES: usize = 32 << 10;

/// The granularity of `malloc`'s sizes: a block this much larger than was asked for is no waste.
const SLACK: usize = 16;

/// Frees a block from `malloc` that nobody can read any more.
pub unsafe fn free(address: usize) {
    // SAFETY: the caller's promise.
    unsafe { libc::free(with_exposed_provenance_mut(address)) };
}

#[derive(Default)]
pub struct Recycled {
    /// Addresses and usable sizes.
    blocks: Vec<(usize, usize)>,
    bytes: usize,
}

impl Recycled {
    /// Keeps or frees a block from `malloc` that nobody can read any more.
    #[inline]
    pub unsafe fn free(&mut self, address: usize, size: usize) {
        if size <= LARGEST_BLOCK
            && self.bytes + size <= MOST_BYTES
            && self.blocks.try_reserve(1).is_ok()
        {
            self.blocks.push((address, size));
            self.bytes += size;
        } else {
            // SAFETY: the caller's promise.
            unsafe { free(address) };
        }
    }

    /// Allocates as `malloc` does. Each call uses up one kept block, so none stays for long.
    #[inline]
    pub fn allocate(&mut self, size: usize) -> Option<NonNull<u8>> {
        if let Some((address, usable)) = self.blocks.pop() {
            self.bytes -= usable;
            if size <= usable && usable - size <= SLACK {
                return NonNull::new(with_exposed_provenance_mut(address));
            }
            // SAFETY: the promise made when the block was kept.
            unsafe { free(address) };
        }
        // SAFETY: `malloc` has no preconditions.
        NonNull::new(unsafe { libc::malloc(size) }.cast())
    }

    pub fn is_empty(&self) -> bool {
        self.blocks.is_empty()
    }

    /// Moves all blocks to a batch, and returns whether there was memory for that.
    pub fn give_up(&mut self, batch: &mut Vec<Garbage>) -> bool {
        if batch.try_reserve_exact(self.blocks.len()).is_err() {
            return false;
        }
        batch.extend(self.blocks.drain(..).map(|(address, size)| Garbage {
            destroy: None,
            address,
            size,
        }));
        self.bytes = 0;
        true
    }

    pub fn clear(&mut self) {
        for (address, _) in std::mem::take(self).blocks {
            // SAFETY: the promise made when the block was kept.
            unsafe { free(address) };
        }
    }
}
