//! Double-width accesses, for the cells of the `tagged` engine.
//!
//! A load or a store is one instruction on x86-64 with AVX and on AArch64 with LSE2. Elsewhere
//! `portable-atomic` falls back on a compare-and-swap loop or a lock, and writes are not wait-free.

use super::Hardware;
use crate::engine::{Contents, WidePlatform};
use portable_atomic::AtomicU128;
use std::mem::transmute;
use std::ptr::with_exposed_provenance_mut;
use std::sync::atomic::Ordering::{Release, SeqCst};

/// The caller promises an aligned cell that stays allocated while the result is used.
#[inline(always)]
unsafe fn cell<'a>(address: usize) -> &'a AtomicU128 {
    // SAFETY: the caller's promise.
    unsafe { AtomicU128::from_ptr(with_exposed_provenance_mut(address)) }
}

#[inline(always)]
fn bits(contents: Contents) -> u128 {
    // SAFETY: two words without padding are a valid integer of their size.
    unsafe { transmute(contents) }
}

// The orders are those that the trait asks for: a store's Release pairs with the loads.
impl WidePlatform for Hardware {
    #[inline]
    unsafe fn load_cell(&self, address: usize) -> Contents {
        // SAFETY: the caller's promise; any bits are two valid words.
        unsafe { transmute(cell(address).load(SeqCst)) }
    }

    #[inline]
    unsafe fn store_cell(&self, address: usize, contents: Contents) {
        // SAFETY: the caller's promise.
        unsafe { cell(address) }.store(bits(contents), Release);
    }

    #[inline]
    unsafe fn replace_cell(&self, address: usize, old: Contents, new: Contents) {
        // SAFETY: the caller's promise.
        _ = unsafe { cell(address) }.compare_exchange(bits(old), bits(new), SeqCst, SeqCst);
    }
}
