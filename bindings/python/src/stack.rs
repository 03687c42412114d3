//! Refusing to nest when the stack is nearly full.
//!
//! Each nested `@atomic` call takes native stack, which a raised recursion limit does not allow for.

use pyo3::exceptions::PyRecursionError;
use pyo3::prelude::*;
use std::mem::MaybeUninit;
use std::ops::Range;
use std::ptr;

/// The part of a stack that is left to the innermost function, unless the stack is small.
const RESERVE: usize = 256 << 10;

thread_local! {
    static RESERVED: Range<usize> = reserved();
}

/// The far end of the calling thread's stack, or nothing if that is unknown.
fn reserved() -> Range<usize> {
    let (mut attributes, mut start, mut size) = (MaybeUninit::uninit(), ptr::null_mut(), 0);
    // SAFETY: the attributes are used only if the first call has filled them in.
    unsafe {
        if libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()) == 0 {
            libc::pthread_attr_getstack(attributes.as_ptr(), &mut start, &mut size);
            libc::pthread_attr_destroy(attributes.as_mut_ptr());
        }
    }
    start.addr()..start.addr() + RESERVE.min(size / 4)
}

#[inline(never)]
pub fn check_room() -> PyResult<()> {
    let local = 0u8;
    let here = ptr::from_ref(&local).addr();
    match RESERVED.with(|reserved| reserved.contains(&here)) {
        true => Err(PyRecursionError::new_err(
            "atomic calls are nested too deep for this thread's stack",
        )),
        false => Ok(()),
    }
}
