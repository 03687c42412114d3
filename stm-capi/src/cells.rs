//! The `tagged` engine, which has a cell type of its own.

use crate::status::{failed, status};
use crate::{ffi, tm_status, tm_word};
use jungle_stm::ReadKind;
use jungle_stm::tagged::raw;

/// A variable of the `tagged` engine: reading it outside a transaction is a plain load, and writing
/// it is one wait-free store. The guarantee is that of `rmo`, whatever the process's model.
/// Initialize it as `{value, 0}` or with zero bytes, and then use only the `_cell_` functions.
#[repr(C, align(16))]
pub struct tm_cell {
    /// The value.
    pub value_: tm_word,
    /// Names the last write outside a transaction.
    pub tag_: tm_word,
}

/// Starts this thread's transaction on cells, or nests one in it. Such transactions run one at a
/// time, and are independent of those on words. If it returns `TM_OK`, end it with exactly one
/// `tm_cell_commit` or `tm_cell_abort`.
#[unsafe(no_mangle)]
pub extern "C" fn tm_cell_start() -> tm_status {
    status(raw::start())
}

/// Reads a cell in this thread's transaction on cells. The cell must outlive the transaction.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_cell_read(cell: *const tm_cell, out: *mut tm_word) -> tm_status {
    // SAFETY: the caller's promise.
    unsafe { ffi::deliver(out, || raw::read(cell.cast())) }
}

/// Writes a cell in this thread's transaction on cells. The cell must outlive the transaction.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_cell_write(cell: *mut tm_cell, value: tm_word) -> tm_status {
    // SAFETY: the caller's promise.
    status(unsafe { raw::write(cell.cast(), value) })
}

/// Ends the innermost transaction on cells, and commits it unless it has failed. After
/// `TM_CONFLICT`, run it again.
#[unsafe(no_mangle)]
pub extern "C" fn tm_cell_commit() -> tm_status {
    status(raw::commit())
}

/// Ends the innermost transaction on cells and discards its writes.
#[unsafe(no_mangle)]
pub extern "C" fn tm_cell_abort() -> tm_status {
    status(raw::abort())
}

unsafe fn read(cell: *const tm_cell, kind: ReadKind) -> tm_word {
    // SAFETY: the caller's promise.
    let result = unsafe { raw::nt_read(cell.cast(), kind) };
    result.map_err(failed).unwrap_or(0)
}

/// Reads a cell outside a transaction. Errors are as for `nt_read`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nt_cell_read(cell: *const tm_cell) -> tm_word {
    // SAFETY: the caller's promise.
    unsafe { read(cell, ReadKind::Independent) }
}

/// As `nt_cell_read`, for a cell that was found through an earlier non-transactional read. It waits
/// for a commit in progress. A program that needs only `alpha` can do without it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nt_cell_read_dep(cell: *const tm_cell) -> tm_word {
    // SAFETY: the caller's promise.
    unsafe { read(cell, ReadKind::Dependent) }
}

/// Writes a cell outside a transaction, without waiting for anything.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nt_cell_write(cell: *mut tm_cell, value: tm_word) -> tm_status {
    // SAFETY: the caller's promise.
    status(unsafe { raw::nt_write(cell.cast(), value) })
}
