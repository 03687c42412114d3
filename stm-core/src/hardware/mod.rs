//! The real machine as a [`Platform`]. Not part of the stable interface.

pub mod os;
mod shadow;
pub mod spare;
mod wait;
mod wide;

pub use shadow::ADDRESS_LIMIT;
pub use wait::{blocking, set_blocking_hook, set_interrupt_hook};

use crate::engine::{Atomic, Bytes, Limits, Platform, Update};
use crate::{Error, Result};
use shadow::Shadow;
use std::alloc::{Layout, alloc};
use std::ptr::with_exposed_provenance_mut;
use std::sync::atomic::Ordering::{self, Release, SeqCst};
use std::sync::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicUsize, compiler_fence, fence};

impl Atomic for AtomicUsize {
    #[inline(always)]
    fn new(value: usize) -> Self {
        Self::new(value)
    }

    #[inline(always)]
    fn load(&self, order: Ordering) -> usize {
        self.load(order)
    }

    #[inline(always)]
    fn store(&self, value: usize, order: Ordering) {
        self.store(value, order);
    }

    #[inline(always)]
    fn fetch_or(&self, bits: usize, order: Ordering) -> usize {
        self.fetch_or(bits, order)
    }

    #[inline(always)]
    fn compare_exchange(
        &self,
        old: usize,
        new: usize,
        success: Ordering,
        failure: Ordering,
    ) -> Result<usize, usize> {
        self.compare_exchange(old, new, success, failure)
    }
}

/// The process's own memory, with its records in a shadow of the address space.
#[derive(Clone, Copy)]
pub struct Hardware {
    shadow: Shadow,
    has_membarrier: bool,
}

impl Hardware {
    /// Whether a heavy fence reaches threads that use no fence themselves.
    pub fn has_membarrier(&self) -> bool {
        self.has_membarrier
    }

    /// Reserves address space for a new shadow, which is never given back.
    pub fn new() -> Result<Self> {
        Ok(Self {
            shadow: Shadow::new()?,
            has_membarrier: os::has_membarrier(),
        })
    }
}

impl Platform for Hardware {
    type Atomic = AtomicUsize;

    /// Without `membarrier` the clock stays shut, so the inline path of a write needs no real fence.
    #[inline(always)]
    fn limits(&self) -> Limits {
        let mut limits = Limits::TUNED;
        if !self.has_membarrier {
            limits.open_after = u64::MAX;
        }
        limits
    }

    #[inline(always)]
    unsafe fn word(&self, address: usize) -> &AtomicUsize {
        // SAFETY: the caller's promise.
        unsafe { AtomicUsize::from_ptr(with_exposed_provenance_mut(address)) }
    }

    #[inline(always)]
    fn record(&self, address: usize) -> Option<&AtomicUsize> {
        self.shadow.find(address)
    }

    #[inline(always)]
    fn make_record(&self, address: usize) -> Result<&AtomicUsize> {
        self.shadow
            .find(address)
            .map_or_else(|| self.shadow.map(address), Ok)
    }

    #[inline(always)]
    fn prefetch(&self, address: usize) {
        os::prefetch(address);
    }

    fn wait_while(&self, word: &AtomicUsize, seen: usize, deadline: Option<u64>) {
        wait::wait_while(word, seen, deadline);
    }

    fn wait_unless_interrupted(
        &self,
        word: &AtomicUsize,
        seen: usize,
        deadline: Option<u64>,
    ) -> Result<()> {
        wait::wait_unless_interrupted(word, seen, deadline)
    }

    fn park(&self, word: &AtomicUsize, seen: usize, deadline: Option<u64>) {
        wait::park(word, seen, deadline);
    }

    fn unpark(&self, word: &AtomicUsize) {
        os::wake_all(word);
    }

    fn may_allocate(&self) -> Result<()> {
        spare::stock()
    }

    fn back_off(&self, conflicts: u32) {
        wait::back_off(conflicts);
    }

    #[inline]
    fn now(&self) -> u64 {
        os::now()
    }

    #[inline(always)]
    fn fence(&self, order: Ordering) {
        fence(order);
    }

    #[inline(always)]
    fn light_fence(&self) {
        if self.has_membarrier {
            compiler_fence(SeqCst)
        } else {
            fence(SeqCst)
        }
    }

    fn heavy_fence(&self) {
        fence(SeqCst);
        if self.has_membarrier && !os::membarrier() {
            // The process has since forbidden itself the call. No store stays buffered for this long.
            wait::sleep(10_000_000);
        }
    }

    #[inline(always)]
    unsafe fn update(&self, address: usize, update: Update) -> usize {
        // SAFETY: the caller's promise.
        let word = unsafe { self.word(address) };
        let result = match update {
            Update::Store(value, Bytes::ALL) | Update::Swap(value) => Ok(word.swap(value, SeqCst)),
            Update::Add(delta) => Ok(word.fetch_add(delta, SeqCst)),
            _ => word.fetch_update(SeqCst, SeqCst, |old| update.applied_to(old)),
        };
        result.unwrap_or_else(|old| old)
    }

    /// Uses one narrow store where the bytes are those of an aligned integer. Rust's memory model
    /// does not cover atomics of mixed sizes; every 64-bit processor that Linux runs on does.
    #[inline]
    unsafe fn store_bytes(&self, address: usize, value: usize, bytes: Bytes) {
        let offset = bytes.0.trailing_zeros() as usize;
        let source = value.to_ne_bytes();
        let target = with_exposed_provenance_mut::<u8>(address + offset);
        // SAFETY: the target is an aligned part of the caller's word, and `source` is as long.
        unsafe {
            let source = source.as_ptr().add(offset);
            match (u32::from(bytes.0) >> offset, offset) {
                (0b1, _) => AtomicU8::from_ptr(target).store(*source, Release),
                (0b11, 0 | 2 | 4 | 6) => AtomicU16::from_ptr(target.cast())
                    .store(source.cast::<u16>().read_unaligned(), Release),
                (0b1111, 0 | 4) => AtomicU32::from_ptr(target.cast())
                    .store(source.cast::<u32>().read_unaligned(), Release),
                _ => _ = self.update(address, Update::Store(value, bytes)),
            }
        }
    }
}

/// Boxes a value that is not zero-sized, or reports that memory ran out.
pub(crate) fn try_box<T>(value: T) -> Result<Box<T>> {
    const { assert!(size_of::<T>() != 0) };
    // SAFETY: the layout has a size, and is the one with which a box frees the memory.
    unsafe {
        let memory = alloc(Layout::new::<T>()).cast::<T>();
        if memory.is_null() {
            return Err(Error::OutOfMemory);
        }
        memory.write(value);
        Ok(Box::from_raw(memory))
    }
}
