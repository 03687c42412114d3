//! Running out of memory without ending the process.
//!
//! Whatever grows does so by a call that can fail. Before a small allocation that cannot, and that
//! is kept, [`Thread::may_allocate`] makes sure of spare blocks for the allocator to fall back on.

use crate::thread::Thread;
use jungle_stm::hardware::spare::{self, WithSpares};
use jungle_stm::{Error, Result};
use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::types::PyInt;
use std::alloc::System;

#[global_allocator]
// SAFETY: `System` frees and resizes with `malloc`'s own functions.
static ALLOCATOR: WithSpares<System> = unsafe { WithSpares::new(System) };

impl Thread<'_> {
    #[inline]
    pub fn may_allocate(self) -> PyResult<()> {
        self.try_core(spare::stock)
    }
}

/// A word as a number. `PyInt::new` would panic for lack of memory.
#[inline]
pub fn new_int(py: Python<'_>, word: usize, is_signed: bool) -> Result<Bound<'_, PyInt>> {
    // SAFETY: the thread is attached, and each call returns a new int, or null with a MemoryError.
    unsafe {
        let number = match is_signed {
            true => ffi::PyLong_FromSsize_t(word.cast_signed()),
            false => ffi::PyLong_FromSize_t(word),
        };
        if number.is_null() {
            ffi::PyErr_Clear();
            return Err(Error::OutOfMemory);
        }
        Ok(Bound::from_owned_ptr(py, number).cast_into_unchecked())
    }
}
