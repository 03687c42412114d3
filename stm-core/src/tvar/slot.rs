//! The cell in which the containers keep Rust values.

use super::{boxed, inline};
use crate::Result;
use crate::embed::Cell;
use crate::process::support::destroy_box;
use crate::raw::Handle;
use std::marker::PhantomData;
use std::sync::atomic::AtomicUsize;

pub struct Slot<T: 'static> {
    /// 0 if empty. Else 1 for a primitive value, and the box of any other.
    state: AtomicUsize,
    primitive: AtomicUsize,
    /// Owns a `T`, and is invariant in it.
    owns: PhantomData<(T, fn(T))>,
}

// SAFETY: `state` is 0 exactly when the slot is empty, and `get` and `set` always access it.
unsafe impl<T: Clone + Send + Sync + 'static> Cell for Slot<T> {
    type Value = T;

    fn empty() -> Self {
        Self {
            state: AtomicUsize::new(0),
            primitive: AtomicUsize::new(0),
            owns: PhantomData,
        }
    }

    #[inline]
    fn word(&self) -> *mut usize {
        self.state.as_ptr()
    }

    #[inline(always)]
    unsafe fn get(&self, handle: Handle) -> Result<Option<T>> {
        // SAFETY: the caller's promise, and both words are only written by `set`.
        unsafe {
            if !inline::is_primitive::<T>() {
                return boxed::read(handle, self.word(), T::clone);
            }
            if handle.read(self.word())? == 0 {
                return Ok(None);
            }
            let word = handle.read(self.primitive.as_ptr())?;
            Ok(Some(inline::from_word(word)))
        }
    }

    #[inline]
    unsafe fn set(&self, handle: Handle, value: Option<T>) -> Result<()> {
        // SAFETY: the caller's promise. A write that fails dooms the level.
        unsafe {
            if !inline::is_primitive::<T>() {
                return boxed::write(handle, self.word(), value);
            }
            handle.write(self.word(), usize::from(value.is_some()))?;
            value.map_or(Ok(()), |value| {
                handle.write(self.primitive.as_ptr(), inline::to_word(value))
            })
        }
    }
}

impl<T> Drop for Slot<T> {
    fn drop(&mut self) {
        let state = *self.state.get_mut();
        if state != 0 && !inline::is_primitive::<T>() {
            // SAFETY: the word owns this box, and no open transaction has used the cell.
            unsafe { destroy_box::<T>(state) };
        }
    }
}
