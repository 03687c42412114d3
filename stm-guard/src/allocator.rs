//! Keeps Jungle's own heap data off the program's pages.
//!
//! A transaction's log on a guarded page would trap on every access. So once the guard runs, each
//! of Jungle's allocations gets whole pages. They still come from `malloc`, so that a copy of
//! Jungle with the system's allocator can free them.

use crate::sys::PAGE;
use jungle_stm::hardware::spare::WithSpares;
use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

/// Relaxed: either kind of block is right at any time.
static WHOLE_PAGES: AtomicBool = AtomicBool::new(false);

pub fn use_whole_pages() {
    WHOLE_PAGES.store(true, Relaxed);
}

struct Allocator;

#[global_allocator]
// SAFETY: `Allocator` frees and resizes with `malloc`'s own functions.
static ALLOCATOR: WithSpares<Allocator> = unsafe { WithSpares::new(Allocator) };

fn widened(layout: Layout) -> Layout {
    match layout.align_to(PAGE) {
        Ok(aligned) if WHOLE_PAGES.load(Relaxed) => aligned.pad_to_align(),
        _ => layout,
    }
}

// SAFETY: a block is at least as large and as aligned as was asked. On Linux the system's allocator
// is `malloc`, which frees and resizes a block without regard to its layout.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        unsafe { System.alloc(widened(layout)) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        unsafe { System.alloc_zeroed(widened(layout)) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(block, layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's promises, which make the new layout valid too.
        unsafe {
            if !WHOLE_PAGES.load(Relaxed) {
                return System.realloc(block, layout, size);
            }
            let new = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !new.is_null() {
                new.copy_from_nonoverlapping(block, size.min(layout.size()));
                self.dealloc(block, layout);
            }
            new
        }
    }
}
