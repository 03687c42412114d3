//! Spare memory for the small allocations that cannot report a failure.
//!
//! The engines' logs grow by fallible calls. `crossbeam-epoch`, `Arc` and `BTreeMap` have none, and
//! end the process when `malloc` fails. So an operation that uses them first calls [`stock`], which
//! can fail, and [`WithSpares`] falls back on that stock. The blocks come from `malloc`, so any copy
//! of Jungle can free them.

use crate::{Error, Result};
use std::alloc::{GlobalAlloc, Layout, System};
use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicPtr};

/// Enough for a bag of `crossbeam-epoch`, which is the largest of those allocations.
const BLOCK: Layout = match Layout::from_size_align(2560, 128) {
    Ok(layout) => layout,
    Err(_) => panic!("128 is a power of two"),
};

static BLOCKS: [AtomicPtr<u8>; 24] = [const { AtomicPtr::new(ptr::null_mut()) }; 24];

/// Relaxed: a stale value means one needless look at the blocks, or one block fewer.
static IS_STOCKED: AtomicBool = AtomicBool::new(false);

/// Makes sure that the next few small allocations succeed.
#[inline]
pub fn stock() -> Result<()> {
    if IS_STOCKED.load(Relaxed) {
        Ok(())
    } else {
        restock()
    }
}

#[cold]
fn restock() -> Result<()> {
    for slot in BLOCKS.iter().filter(|slot| slot.load(Relaxed).is_null()) {
        // SAFETY: the layout has a size, and a block that finds no slot was never shared.
        unsafe {
            let block = System.alloc(BLOCK);
            if block.is_null() {
                return Err(Error::OutOfMemory);
            }
            // AcqRel pairs with the swap in `take`.
            if slot
                .compare_exchange(ptr::null_mut(), block, AcqRel, Relaxed)
                .is_err()
            {
                System.dealloc(block, BLOCK);
            }
        }
    }
    IS_STOCKED.store(true, Relaxed);
    Ok(())
}

#[cold]
fn take(layout: Layout) -> *mut u8 {
    if layout.size() > BLOCK.size() || layout.align() > BLOCK.align() {
        return ptr::null_mut();
    }
    IS_STOCKED.store(false, Relaxed);
    let mut blocks = BLOCKS.iter().map(|slot| slot.swap(ptr::null_mut(), AcqRel));
    blocks
        .find(|block| !block.is_null())
        .unwrap_or(ptr::null_mut())
}

/// An allocator that falls back on the stock.
pub struct WithSpares<A>(A);

impl<A> WithSpares<A> {
    /// # Safety
    ///
    /// `allocator` can free and resize any block from `malloc`, whatever layout it is told.
    pub const unsafe fn new(allocator: A) -> Self {
        Self(allocator)
    }
}

// SAFETY: a spare block is large and aligned enough, and `A` can free it by the promise to `new`.
unsafe impl<A: GlobalAlloc> GlobalAlloc for WithSpares<A> {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        let block = unsafe { self.0.alloc(layout) };
        if block.is_null() { take(layout) } else { block }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { self.0.dealloc(block, layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's promises, which make the new layout valid too.
        unsafe {
            let resized = self.0.realloc(block, layout, size);
            if !resized.is_null() {
                return resized;
            }
            let spare = take(Layout::from_size_align_unchecked(size, layout.align()));
            if !spare.is_null() {
                spare.copy_from_nonoverlapping(block, size.min(layout.size()));
                self.dealloc(block, layout);
            }
            spare
        }
    }
}
