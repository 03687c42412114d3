//! Accesses outside transactions.

use crate::ffi;
use crate::inline::open_gates;
use crate::status::{failed, status};
use crate::{TM_MISMATCH, TM_OK, tm_status, tm_word};
use jungle_stm::{Error, ReadKind, raw};
use std::ffi::{c_int, c_void};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Acquire;

/// The value of a read that has no status to return.
unsafe fn value(addr: *const tm_word, result: Result<usize, Error>) -> tm_word {
    open_gates();
    result.unwrap_or_else(|error| {
        failed(error);
        match error {
            Error::NullAddress | Error::Misaligned | Error::BadRange => 0,
            // The runtime could not start, so no transaction of this copy can be writing.
            // SAFETY: the caller's promise, for an address that has passed the checks.
            _ => unsafe { AtomicUsize::from_ptr(addr.cast_mut()) }.load(Acquire),
        }
    })
}

/// Reads a word outside a transaction, with a barrier if the model needs one.
/// A null or misaligned address reads as 0 and sets `tm_last_error`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nt_read(addr: *const tm_word) -> tm_word {
    // SAFETY: the caller's promise.
    unsafe { value(addr, raw::nt_read(addr)) }
}

/// As `nt_read`, for an address that came from an earlier non-transactional read.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nt_read_dep(addr: *const tm_word) -> tm_word {
    // SAFETY: the caller's promise.
    unsafe { value(addr, raw::nt_read_dep(addr)) }
}

/// As `nt_read`, or `nt_read_dep` if `dependent` is not 0, with the barrier under every model.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nt_read_ordered(addr: *const tm_word, dependent: c_int) -> tm_word {
    let kind = if dependent == 0 {
        ReadKind::Independent
    } else {
        ReadKind::Dependent
    };
    // SAFETY: the caller's promise.
    unsafe { value(addr, raw::nt_read_ordered(addr, kind)) }
}

/// Writes a word outside a transaction. Running transactions that have read it will conflict.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nt_write(addr: *mut tm_word, value: tm_word) -> tm_status {
    /// Out of line, so that the path before it saves no registers.
    #[inline(never)]
    unsafe extern "C" fn in_general(addr: *mut tm_word, value: tm_word) -> tm_status {
        // SAFETY: the caller's promise.
        status(unsafe { raw::nt_write_in_general(addr, value) })
    }
    // SAFETY: the caller's promise.
    unsafe {
        match raw::try_nt_write(addr, value) {
            true => TM_OK,
            false => in_general(addr, value),
        }
    }
}

/// Writes `desired` if the word holds `expected`, in one step, and else returns `TM_MISMATCH`.
/// Either way `*old` gets what the word held, unless `old` is null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nt_cas(
    addr: *mut tm_word,
    expected: tm_word,
    desired: tm_word,
    old: *mut tm_word,
) -> tm_status {
    // SAFETY: the caller's promise.
    match unsafe { ffi::offer(old, raw::nt_cas(addr, expected, desired)) } {
        Ok(found) if found == expected => TM_OK,
        Ok(_) => TM_MISMATCH,
        Err(error) => failed(error),
    }
}

/// Adds to a word in one step, wrapping around. `*old` gets what it held, unless `old` is null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nt_fetch_add(
    addr: *mut tm_word,
    delta: tm_word,
    old: *mut tm_word,
) -> tm_status {
    // SAFETY: the caller's promise.
    status(unsafe { ffi::offer(old, raw::nt_fetch_add(addr, delta)) }.map(drop))
}

/// Writes a word, and in the same step gives `*old` what it held, unless `old` is null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nt_swap(
    addr: *mut tm_word,
    value: tm_word,
    old: *mut tm_word,
) -> tm_status {
    // SAFETY: the caller's promise.
    status(unsafe { ffi::offer(old, raw::nt_swap(addr, value)) }.map(drop))
}

/// Reads a byte, with the barrier under every model. Errors are as for `nt_read`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nt_read_u8(addr: *const u8) -> u8 {
    // SAFETY: the caller's promise.
    unsafe { raw::nt_read_part(addr, 1) }
        .map_err(failed)
        .unwrap_or(0) as u8
}

/// Writes a byte, and leaves the rest of the word alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nt_write_u8(addr: *mut u8, value: u8) -> tm_status {
    // SAFETY: the caller's promise.
    status(unsafe { raw::nt_write_part(addr, 1, value.into()) })
}

/// Reads 2 aligned bytes, with the barrier under every model. Errors are as for `nt_read`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nt_read_u16(addr: *const u16) -> u16 {
    // SAFETY: the caller's promise.
    unsafe { raw::nt_read_part(addr.cast(), 2) }
        .map_err(failed)
        .unwrap_or(0) as u16
}

/// Writes 2 aligned bytes, and leaves the rest of the word alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nt_write_u16(addr: *mut u16, value: u16) -> tm_status {
    // SAFETY: the caller's promise.
    status(unsafe { raw::nt_write_part(addr.cast(), 2, value.into()) })
}

/// Reads 4 aligned bytes, with the barrier under every model. Errors are as for `nt_read`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nt_read_u32(addr: *const u32) -> u32 {
    // SAFETY: the caller's promise.
    unsafe { raw::nt_read_part(addr.cast(), 4) }
        .map_err(failed)
        .unwrap_or(0) as u32
}

/// Writes 4 aligned bytes, and leaves the rest of the word alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nt_write_u32(addr: *mut u32, value: u32) -> tm_status {
    // SAFETY: the caller's promise.
    status(unsafe { raw::nt_write_part(addr.cast(), 4, value as usize) })
}

/// Copies shared bytes at any alignment to `out`, a word at a time, each with its barrier. For a
/// snapshot of several words, use a transaction.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nt_read_bytes(
    addr: *const c_void,
    out: *mut c_void,
    bytes: usize,
) -> tm_status {
    // SAFETY: the caller's promise.
    status(unsafe {
        ffi::bytes_mut(out, bytes).and_then(|out| raw::nt_read_bytes(addr.cast(), out))
    })
}

/// Copies bytes to shared memory at any alignment, as one write: no transaction sees only some.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nt_write_bytes(
    addr: *mut c_void,
    from: *const c_void,
    bytes: usize,
) -> tm_status {
    // SAFETY: the caller's promise.
    status(unsafe {
        ffi::bytes(from, bytes).and_then(|from| raw::nt_write_bytes(addr.cast(), from))
    })
}

/// Makes the words that hold `bytes` bytes from an aligned address private to this thread, which
/// may then use plain loads and stores. Other threads' transactions and writes on them get
/// `TM_ERR_PRIVATE` until `tm_publish`, `tm_free` or the thread's exit. Publish before `free`.
#[unsafe(no_mangle)]
pub extern "C" fn tm_privatize(addr: *mut c_void, bytes: usize) -> tm_status {
    status(raw::privatize(addr.cast(), bytes))
}

/// Makes words that are private to this thread shared again: all of them, or on an error none.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_publish(addr: *mut c_void, bytes: usize) -> tm_status {
    // SAFETY: the caller's promise.
    status(unsafe { raw::publish(addr.cast(), bytes) })
}
