//! The calling thread's transaction on the cells of the `tagged` engine.
//!
//! # Safety
//!
//! A function that takes a cell checks that the pointer is not null and is aligned. The caller
//! promises that the cell stays allocated until the call returns or, in a transaction, until the
//! outermost one ends.
#![allow(clippy::missing_safety_doc)]

use super::runtime::Runtime;
use super::thread::Thread;
use crate::engine::{Bytes, Protocol, Tagged, Tx, Update};
use crate::hardware::{Hardware, try_box};
use crate::tagged::Cell;
use crate::{Error, ReadKind, Result};
use std::cell::RefCell;

struct State {
    engine: &'static Tagged<Hardware>,
    tx: Tx<Hardware>,
}

/// A thread that exits inside a transaction must not keep the lock.
impl Drop for State {
    fn drop(&mut self) {
        self.engine.release(&mut self.tx);
    }
}

thread_local! {
    /// How many levels are open.
    static DEPTH: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
    /// Boxed, because a library that is loaded late has little room for thread-local variables.
static STATE: RefCell<Option<Box<State>>> = const { RefCell::new(None) };
}

fn with_state<R>(action: impl FnOnce(&mut State) -> Result<R>) -> Result<R> {
    let borrow_and_act = |slot: &RefCell<Option<Box<State>>>| {
        // It is borrowed already only if a signal has interrupted one of these calls.
        let mut slot = slot.try_borrow_mut().map_err(|_| Error::WouldDeadlock)?;
        let state = match &mut *slot {
            Some(state) => state,
            None => {
                let thread = Thread::get()?;
                let engine = &thread.runtime.tagged;
                // SAFETY: peers are never freed, and the engine meets this one in no other `Tx`.
                let tx = unsafe { Tx::new(engine.platform(), thread.peer) };
                slot.insert(try_box(State { engine, tx })?)
            }
        };
        action(state)
    };
    STATE
        .try_with(borrow_and_act)
        .unwrap_or(Err(Error::EndedHandle))
}

fn in_transaction<R>(action: impl FnOnce(&mut State) -> Result<R>) -> Result<R> {
    match DEPTH.get() {
        0 => Err(Error::EndedHandle),
        _ => with_state(action),
    }
}

#[inline]
fn address(cell: *const Cell) -> Result<usize> {
    match cell.expose_provenance() {
        0 => Err(Error::NullAddress),
        address if cell.is_aligned() => Ok(address),
        _ => Err(Error::Misaligned),
    }
}

/// How many levels of the thread's transaction are open.
pub fn depth() -> usize {
    DEPTH.get()
}

/// Starts a transaction, or a level inside the thread's open one.
pub fn start() -> Result<()> {
    with_state(|State { engine, tx }| match DEPTH.get() {
        0 => engine.begin(tx),
        _ => tx.begin_inner(false),
    })?;
    DEPTH.set(DEPTH.get() + 1);
    Ok(())
}

/// The reason why the innermost level cannot commit, if there is one.
pub fn status() -> Result<()> {
    in_transaction(|state| state.tx.status())
}

/// Reads a cell in the thread's transaction.
pub unsafe fn read(cell: *const Cell) -> Result<usize> {
    in_transaction(|State { engine, tx }| {
        let address = address(cell).map_err(|error| tx.fail_with(error))?;
        // SAFETY: the caller's promise.
        unsafe { tx.read(*engine, address, Bytes::ALL) }
    })
}

/// Writes a cell in the thread's transaction.
pub unsafe fn write(cell: *const Cell, value: usize) -> Result<()> {
    in_transaction(|State { engine, tx }| {
        let address = address(cell).map_err(|error| tx.fail_with(error))?;
        // SAFETY: the caller's promise.
        unsafe { tx.write(*engine, address, value, Bytes::ALL) }
    })
}

/// Ends the innermost level, and commits it unless it has failed.
pub fn commit() -> Result<()> {
    in_transaction(|State { engine, tx }| {
        DEPTH.set(DEPTH.get() - 1);
        // SAFETY: the promises made to `read` and `write`.
        unsafe { tx.commit(*engine) }
    })
}

/// Ends the innermost level and discards its writes.
pub fn abort() -> Result<()> {
    in_transaction(|State { engine, tx }| {
        DEPTH.set(DEPTH.get() - 1);
        tx.abort(*engine);
        Ok(())
    })
}

/// Reads a cell outside a transaction.
pub unsafe fn nt_read(cell: *const Cell, kind: ReadKind) -> Result<usize> {
    let (address, runtime) = (address(cell)?, Runtime::get()?);
    let thread = Thread::peek(runtime).map_or(0, |thread| thread.peer.id());
    // SAFETY: the caller's promise.
    Ok(unsafe { runtime.tagged.nt_read(thread, address, kind) })
}

/// Writes a cell outside a transaction.
#[inline]
pub unsafe fn nt_write(cell: *const Cell, value: usize) -> Result<()> {
    let (address, thread) = (address(cell)?, Thread::get()?);
    if DEPTH.get() != 0 {
        return Err(Error::InTransaction);
    }
    let (engine, update) = (&thread.runtime.tagged, Update::Store(value, Bytes::ALL));
    // SAFETY: the caller's promise.
    unsafe { engine.nt_update(thread.peer, address, update) }.map(drop)
}
