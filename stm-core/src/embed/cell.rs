//! The transactional place in which a container keeps one value.

use crate::Result;
use crate::raw::Handle;

/// A place that holds a value or none, and owns what it holds.
///
/// A container drops a cell only when no open transaction has used it: on any thread, and outside
/// transactions.
///
/// # Safety
///
/// [`word`](Self::word) is an aligned word inside the cell, which is 0 exactly when the cell is
/// empty. `get` reads it in the transaction, and `set` writes it there.
pub unsafe trait Cell: Send + Sync + 'static {
    /// What the cell holds.
    type Value;

    /// A cell that holds nothing.
    fn empty() -> Self;

    /// The word that says whether the cell is empty.
    fn word(&self) -> *mut usize;

    /// The value, as the transaction sees it.
    ///
    /// # Safety
    ///
    /// The cell stays where it is until the call has returned and the transaction has ended.
    unsafe fn get(&self, handle: Handle) -> Result<Option<Self::Value>>;

    /// Replaces the value. After a failure the transaction cannot commit, or nothing has changed.
    ///
    /// # Safety
    ///
    /// As for [`get`](Self::get).
    unsafe fn set(&self, handle: Handle, value: Option<Self::Value>) -> Result<()>;
}

/// Whether the cell holds a value, as the transaction sees it.
///
/// # Safety
///
/// As for [`Cell::get`].
#[inline]
pub(super) unsafe fn is_full(cell: &impl Cell, handle: Handle) -> Result<bool> {
    // SAFETY: the caller's promise.
    Ok(unsafe { handle.read(cell.word()) }? != 0)
}
