//! The `tagged` engine: cells that are read by a plain load and written by one wait-free store.
//!
//! It keeps the guarantee under `alpha` and `relaxed`, and under `rmo` if each read whose address
//! came from an earlier read uses [`Cell::load_dependent`]. Its transactions run one at a time, and
//! are independent of the process's configuration and of transactions on words.
//!
//! ```
//! use jungle_stm::tagged::{Cell, atomically};
//!
//! let (from, to) = (Cell::new(0), Cell::new(0));
//! from.store(10)?;
//! atomically(|tx| {
//!     tx.write(&from, tx.read(&from)? - 3)?;
//!     tx.write(&to, tx.read(&to)? + 3)
//! })?;
//! assert_eq!((from.load(), to.load()), (7, 3));
//! # Ok::<(), jungle_stm::Error>(())
//! ```

#[doc(hidden)]
pub use crate::process::cells as raw;
use crate::{Error, ReadKind, Result};
use std::fmt;
use std::marker::PhantomData;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// A word, with the tag of its last write outside a transaction.
///
/// The engine accesses both halves at once and a load only the first. Rust's memory model does not
/// cover atomics of mixed sizes; every 64-bit processor that Linux runs on does.
#[derive(Default)]
#[repr(C, align(16))]
pub struct Cell {
    value: AtomicUsize,
    tag: AtomicUsize,
}

impl Cell {
    /// A cell that holds `value`.
    pub const fn new(value: usize) -> Self {
        Self {
            value: AtomicUsize::new(value),
            tag: AtomicUsize::new(0),
        }
    }

    /// Reads the committed value, by a plain load.
    #[inline]
    pub fn load(&self) -> usize {
        // Relaxed: the engine's models ask for no order.
        self.value.load(Relaxed)
    }

    /// As [`load`](Self::load), for a cell that was found through an earlier load. It waits for a
    /// commit in progress, so it is at least as new as that load.
    pub fn load_dependent(&self) -> usize {
        // It fails only if the runtime could not start, and then nothing can be committing.
        // SAFETY: the cell is borrowed for the call.
        unsafe { raw::nt_read(self, ReadKind::Dependent) }.unwrap_or_else(|_| self.load())
    }

    /// Writes the cell without waiting. Fails inside the thread's own transaction on cells.
    #[inline]
    pub fn store(&self, value: usize) -> Result<()> {
        // SAFETY: the cell is borrowed for the call.
        unsafe { raw::nt_write(self, value) }
    }
}

impl fmt::Debug for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Cell").field(&self.load()).finish()
    }
}

/// A running transaction on cells that live for `'cells`.
///
/// A cell that dies before the commit is refused:
///
/// ```compile_fail,E0597
/// use jungle_stm::tagged::{Cell, atomically};
///
/// atomically(|tx| {
///     let local = Cell::new(0);
///     tx.write(&local, 1)?;
///     Ok(())
/// });
/// ```
pub struct Transaction<'cells> {
    /// Invariant in the lifetime, and tied to its thread.
    cells: PhantomData<*mut &'cells Cell>,
}

impl<'cells> Transaction<'cells> {
    /// Reads a cell. Pass an error on with `?`.
    pub fn read(&self, cell: &'cells Cell) -> Result<usize> {
        // SAFETY: the cell outlives the call of `atomically`, which is the outermost level.
        unsafe { raw::read(cell) }
    }

    /// Writes a cell, for others to see once the transaction commits.
    pub fn write(&self, cell: &'cells Cell, value: usize) -> Result<()> {
        // SAFETY: as in `read`.
        unsafe { raw::write(cell, value) }
    }

    /// Runs `body` as a nested transaction: if it fails, only its own writes are discarded.
    pub fn nested<T>(&self, body: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        raw::start()?;
        let level = AbortUnlessEnded(raw::depth());
        let value = body(self).map_err(|error| raw::status().err().unwrap_or(error))?;
        raw::commit()?;
        drop(level);
        Ok(value)
    }
}

/// Aborts the level at this depth, after an error or a panic in its body.
struct AbortUnlessEnded(usize);

impl Drop for AbortUnlessEnded {
    fn drop(&mut self) {
        while raw::depth() >= self.0 && raw::abort().is_ok() {}
    }
}

/// Runs `body` as a transaction, again after each conflict, and commits it if it returns `Ok`.
///
/// An error or a panic aborts the transaction and is passed on. Inside another transaction on cells
/// this fails with [`Error::InTransaction`]: use [`Transaction::nested`] there.
///
/// Stores are never held back, so a steady stream of them to a cell that the transaction uses can
/// make it run again without end.
pub fn atomically<'cells, T>(mut body: impl FnMut(&Transaction<'cells>) -> Result<T>) -> Result<T> {
    if raw::depth() != 0 {
        return Err(Error::InTransaction);
    }
    let transaction = Transaction { cells: PhantomData };
    loop {
        match transaction.nested(&mut body) {
            Err(error) if error.is_conflict() => {}
            result => return result,
        }
    }
}
