//! A bounded queue: a ring of cells, with one word for each end.
//!
//! Whether the queue is full or empty is read from the cell at that end, not from a count. So a
//! producer and a consumer share no word, unless one of them has to wait for the other.

use super::cell::{Cell, is_full};
use super::deferred::Deferred;
use crate::Result;
use crate::raw::Handle;
use std::num::NonZeroUsize;
use std::sync::atomic::AtomicUsize;

struct Parts<C> {
    /// The position of the oldest value.
    head: AtomicUsize,
    /// The position for the next value.
    tail: AtomicUsize,
    cells: Vec<C>,
}

/// A bounded first-in, first-out queue. Its operations never wait: the caller retries.
pub struct Ring<C: Cell>(Deferred<Parts<C>>);

impl<C: Cell> Ring<C> {
    /// An empty queue. All of its cells are allocated at once.
    pub fn new(capacity: NonZeroUsize) -> Result<Self> {
        let mut cells = Vec::new();
        cells.try_reserve_exact(capacity.get())?;
        cells.resize_with(capacity.get(), C::empty);
        let parts = Parts {
            head: AtomicUsize::new(0),
            tail: AtomicUsize::new(0),
            cells,
        };
        Ok(Self(Deferred::new(parts, |parts| {
            size_of_val(parts.cells.as_slice())
        })))
    }

    /// All cells, outside any transaction: for a garbage collector.
    pub fn cells(&self) -> &[C] {
        &self.0.cells
    }

    /// How many values fit.
    pub fn capacity(&self) -> usize {
        self.0.cells.len()
    }

    /// The position that an end holds, and the cell there.
    fn end(&self, handle: Handle, end: &AtomicUsize) -> Result<(usize, &C)> {
        // SAFETY: the word outlives the transaction.
        let position = unsafe { handle.read(end.as_ptr()) }?;
        Ok((position, &self.0.cells[position]))
    }

    fn move_on(&self, handle: Handle, end: &AtomicUsize, from: usize) -> Result<()> {
        let next = if from + 1 == self.capacity() {
            0
        } else {
            from + 1
        };
        // SAFETY: the word outlives the transaction.
        unsafe { handle.write(end.as_ptr(), next) }
    }

    /// Adds a value at the back, or returns it if the queue is full.
    pub fn try_push(&self, handle: Handle, value: C::Value) -> Result<Option<C::Value>> {
        let (tail, cell) = self.end(handle, &self.0.tail)?;
        // SAFETY: the cell outlives the transaction.
        unsafe {
            if is_full(cell, handle)? {
                return Ok(Some(value));
            }
            cell.set(handle, Some(value))?;
        }
        self.move_on(handle, &self.0.tail, tail).map(|()| None)
    }

    /// The value at the front.
    pub fn peek(&self, handle: Handle) -> Result<Option<C::Value>> {
        // SAFETY: the cell outlives the transaction.
        unsafe { self.end(handle, &self.0.head)?.1.get(handle) }
    }

    /// Removes the value at the front.
    pub fn try_pop(&self, handle: Handle) -> Result<Option<C::Value>> {
        let (head, cell) = self.end(handle, &self.0.head)?;
        // SAFETY: the cell outlives the transaction.
        let value = unsafe { cell.get(handle) }?;
        if value.is_some() {
            // SAFETY: as above.
            unsafe { cell.set(handle, None) }?;
            self.move_on(handle, &self.0.head, head)?;
        }
        Ok(value)
    }

    /// Whether there is no value. Unlike [`len`](Self::len), it looks only at the front.
    pub fn is_empty(&self, handle: Handle) -> Result<bool> {
        // SAFETY: the cell outlives the transaction.
        Ok(!unsafe { is_full(self.end(handle, &self.0.head)?.1, handle) }?)
    }

    /// Whether there is no room. It looks only at the back.
    pub fn is_full(&self, handle: Handle) -> Result<bool> {
        // SAFETY: the cell outlives the transaction.
        unsafe { is_full(self.end(handle, &self.0.tail)?.1, handle) }
    }

    /// How many values there are. It conflicts with every push and pop.
    pub fn len(&self, handle: Handle) -> Result<usize> {
        let (head, _) = self.end(handle, &self.0.head)?;
        let (tail, _) = self.end(handle, &self.0.tail)?;
        if head == tail && self.is_full(handle)? {
            return Ok(self.capacity());
        }
        Ok((tail + self.capacity() - head) % self.capacity())
    }

    /// All values, from the front to the back.
    pub fn values(&self, handle: Handle) -> Result<Vec<C::Value>> {
        let (head, _) = self.end(handle, &self.0.head)?;
        let in_order = self.0.cells[head..].iter().chain(&self.0.cells[..head]);
        // SAFETY: the cells outlive the transaction.
        let values = in_order.map_while(|cell| unsafe { cell.get(handle) }.transpose());
        values.collect()
    }
}
