//! The conversions and checks for what C passes in: handles, output pointers, buffers and strings.

use crate::status::{failed, status};
use crate::{tm_status, tm_tx};
use jungle_stm::raw::Handle;
use jungle_stm::{Error, Result};
use std::borrow::Cow;
use std::ffi::{CStr, c_char, c_void};
use std::{ptr, slice};

#[inline(always)]
pub fn handle(tx: *mut tm_tx) -> Handle {
    Handle::from_raw(tx.addr())
}

/// A new handle, or null.
#[inline(always)]
pub fn started(result: Result<Handle>) -> *mut tm_tx {
    ptr::without_provenance_mut(result.map_err(failed).map_or(0, Handle::into_raw))
}

/// Stores a result through a pointer that must not be null.
#[inline(always)]
pub unsafe fn deliver<T>(out: *mut T, produce: impl FnOnce() -> Result<T>) -> tm_status {
    if out.is_null() {
        return failed(Error::NullAddress);
    }
    // SAFETY: the caller's promise.
    status(produce().map(|value| unsafe { out.write_unaligned(value) }))
}

/// Stores a result through a pointer, unless that is null.
#[inline(always)]
pub unsafe fn offer<T: Copy>(out: *mut T, result: Result<T>) -> Result<T> {
    if let (Ok(value), false) = (result, out.is_null()) {
        // SAFETY: the caller's promise.
        unsafe { out.write_unaligned(value) };
    }
    result
}

fn check_buffer(buffer: *const c_void, len: usize) -> Result<()> {
    match buffer.addr() {
        0 => Err(Error::NullAddress),
        start
            if start
                .checked_add(len)
                .is_none_or(|end| end > isize::MAX as usize) =>
        {
            Err(Error::BadRange)
        }
        _ => Ok(()),
    }
}

pub unsafe fn bytes<'a>(buffer: *const c_void, len: usize) -> Result<&'a [u8]> {
    // SAFETY: the caller's promise.
    check_buffer(buffer, len).map(|()| unsafe { slice::from_raw_parts(buffer.cast(), len) })
}

pub unsafe fn bytes_mut<'a>(buffer: *mut c_void, len: usize) -> Result<&'a mut [u8]> {
    // SAFETY: the caller's promise.
    check_buffer(buffer, len).map(|()| unsafe { slice::from_raw_parts_mut(buffer.cast(), len) })
}

pub unsafe fn c_str<'a>(text: *const c_char) -> Option<&'a CStr> {
    // SAFETY: the caller's promise.
    (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) })
}

pub unsafe fn text<'a>(text: *const c_char) -> Option<Cow<'a, str>> {
    // SAFETY: the caller's promise.
    unsafe { c_str(text) }.map(CStr::to_string_lossy)
}

/// Copies text as `snprintf` does, and returns its full length.
pub unsafe fn copy_out(text: &str, buffer: *mut c_char, size: usize) -> usize {
    // SAFETY: the caller's promise.
    if let Ok(buffer @ [_, ..]) = unsafe { bytes_mut(buffer.cast(), size) } {
        let len = text.len().min(size - 1);
        buffer[..len].copy_from_slice(&text.as_bytes()[..len]);
        buffer[len] = 0;
    }
    text.len()
}
