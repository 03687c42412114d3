//! Starting and ending transactions, and their reads, writes and allocations.

use crate::ffi::{self, handle};
use crate::status::{failed, status};
use crate::{TM_OK, tm_status, tm_tx, tm_word};
use jungle_stm::raw;
use std::ffi::c_void;
use std::ptr;

/// Starts a transaction, which exactly one `tm_commit` or `tm_abort` must end. Inside another
/// transaction it nests: an inner abort undoes only the inner writes.
///
/// Returns null only on an error, which `tm_last_error` names.
#[unsafe(no_mangle)]
pub extern "C" fn tm_start() -> *mut tm_tx {
    /// Out of line, here and below, so that the path before it saves no registers.
    #[inline(never)]
    extern "C" fn slowly() -> *mut tm_tx {
        ffi::started(raw::start_slowly())
    }
    match raw::try_start() {
        Some(handle) => ffi::started(Ok(handle)),
        None => slowly(),
    }
}

/// Ends the transaction, and commits it unless it has failed. `TM_CONFLICT` means: run it again.
#[unsafe(no_mangle)]
pub extern "C" fn tm_commit(tx: *mut tm_tx) -> tm_status {
    #[inline(never)]
    extern "C" fn in_general(tx: *mut tm_tx) -> tm_status {
        status(handle(tx).commit_in_general())
    }
    match handle(tx).try_commit() {
        true => TM_OK,
        false => in_general(tx),
    }
}

/// Ends the transaction, and discards its writes, allocations and frees.
#[unsafe(no_mangle)]
pub extern "C" fn tm_abort(tx: *mut tm_tx) -> tm_status {
    status(handle(tx).abort())
}

/// `TM_OK`, or the reason why the transaction can no longer commit.
#[unsafe(no_mangle)]
pub extern "C" fn tm_check(tx: *mut tm_tx) -> tm_status {
    status(handle(tx).status())
}

/// The calling thread's innermost open transaction, or null.
#[unsafe(no_mangle)]
pub extern "C" fn tm_current() -> *mut tm_tx {
    raw::current().map_or(ptr::null_mut(), |handle| ffi::started(Ok(handle)))
}

/// Reads a word. `*out` is written only on success.
///
/// After a bad argument the transaction can go on. After any other failure of a read or write it
/// cannot commit, and each further call returns that status.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_read(
    tx: *mut tm_tx,
    addr: *const tm_word,
    out: *mut tm_word,
) -> tm_status {
    // SAFETY: the caller's promise.
    unsafe { ffi::deliver(out, || handle(tx).read(addr)) }
}

/// Writes a word. No other thread sees the value before the commit.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_write(tx: *mut tm_tx, addr: *mut tm_word, value: tm_word) -> tm_status {
    // SAFETY: the caller's promise.
    status(unsafe { handle(tx).write(addr, value) })
}

/// Reads a byte.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_read_u8(tx: *mut tm_tx, addr: *const u8, out: *mut u8) -> tm_status {
    // SAFETY: the caller's promise.
    unsafe { ffi::deliver(out, || Ok(handle(tx).read_part(addr, 1)? as u8)) }
}

/// Writes a byte, and leaves the rest of the word alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_write_u8(tx: *mut tm_tx, addr: *mut u8, value: u8) -> tm_status {
    // SAFETY: the caller's promise.
    status(unsafe { handle(tx).write_part(addr, 1, value.into()) })
}

/// Reads 2 aligned bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_read_u16(tx: *mut tm_tx, addr: *const u16, out: *mut u16) -> tm_status {
    // SAFETY: the caller's promise.
    unsafe { ffi::deliver(out, || Ok(handle(tx).read_part(addr.cast(), 2)? as u16)) }
}

/// Writes 2 aligned bytes, and leaves the rest of the word alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_write_u16(tx: *mut tm_tx, addr: *mut u16, value: u16) -> tm_status {
    // SAFETY: the caller's promise.
    status(unsafe { handle(tx).write_part(addr.cast(), 2, value.into()) })
}

/// Reads 4 aligned bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_read_u32(tx: *mut tm_tx, addr: *const u32, out: *mut u32) -> tm_status {
    // SAFETY: the caller's promise.
    unsafe { ffi::deliver(out, || Ok(handle(tx).read_part(addr.cast(), 4)? as u32)) }
}

/// Writes 4 aligned bytes, and leaves the rest of the word alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_write_u32(tx: *mut tm_tx, addr: *mut u32, value: u32) -> tm_status {
    // SAFETY: the caller's promise.
    status(unsafe { handle(tx).write_part(addr.cast(), 4, value as usize) })
}

/// Copies shared bytes at any alignment to `out`, which is the caller's own memory.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_read_bytes(
    tx: *mut tm_tx,
    addr: *const c_void,
    out: *mut c_void,
    bytes: usize,
) -> tm_status {
    // SAFETY: the caller's promise.
    status(unsafe {
        ffi::bytes_mut(out, bytes).and_then(|out| handle(tx).read_bytes(addr.cast(), out))
    })
}

/// Copies bytes from `from`, which is the caller's own memory, to shared memory at any alignment.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_write_bytes(
    tx: *mut tm_tx,
    addr: *mut c_void,
    from: *const c_void,
    bytes: usize,
) -> tm_status {
    // SAFETY: the caller's promise.
    status(unsafe {
        ffi::bytes(from, bytes).and_then(|from| handle(tx).write_bytes(addr.cast(), from))
    })
}

/// Allocates with `malloc`. An abort frees the block. Until the commit it is private to the
/// transaction, which may also use plain loads and stores on it.
///
/// Returns null on an error, which `tm_last_error` names. The transaction can go on.
#[unsafe(no_mangle)]
pub extern "C" fn tm_malloc(tx: *mut tm_tx, bytes: usize) -> *mut c_void {
    handle(tx)
        .malloc(bytes)
        .map_err(failed)
        .map_or(ptr::null_mut(), |block| block.as_ptr().cast())
}

/// Frees a block from `tm_malloc` or `malloc` after the commit, once no transaction can still read
/// it. Null is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_free(tx: *mut tm_tx, block: *mut c_void) -> tm_status {
    // SAFETY: the caller's promise.
    status(unsafe { handle(tx).free(block.cast()) })
}

/// Frees now what this thread has passed to `tm_free`, as far as no running transaction can still
/// read it. This also happens by itself, in batches.
#[unsafe(no_mangle)]
pub extern "C" fn tm_collect() {
    raw::collect();
}
