//! How a Python object is kept in one word.
//!
//! `None` and small integers are the word itself. Any other object waits in a table of its
//! variable, and the word holds its ticket, a number that is written at most once. So a reader
//! never follows a pointer that a writer may be freeing, and the collector sees every reference.
//!
//! A writer offers its object before it writes the ticket, and settles afterwards, whether it has
//! committed or not. A settled ticket that is not in the word will never be there again, so its
//! object can go. A reader that comes too late for a ticket reads the word again.

use crate::allocation::new_int;
use crate::lock;
use jungle_stm::Result;
use pyo3::prelude::*;
use pyo3::types::PyInt;
use pyo3::{PyTraverseError, PyVisit, ffi};
use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

/// The word of `None`. Tickets follow it, and signed integers below it stand for themselves.
pub const NONE: usize = 1 << 62;

pub fn is_ticket(word: usize) -> bool {
    word as isize > NONE as isize
}

/// The word of an object that needs no ticket.
#[inline]
fn immediate(value: &Bound<'_, PyAny>) -> Option<usize> {
    if !value.is_exact_instance_of::<PyInt>() {
        return value.is_none().then_some(NONE);
    }
    let mut overflow = 0;
    // SAFETY: the object is an int, so the call raises nothing.
    let number = unsafe { ffi::PyLong_AsLongAndOverflow(value.as_ptr(), &mut overflow) };
    (overflow == 0 && number < NONE as i64).then_some(number as usize)
}

struct Entry {
    ticket: usize,
    object: Py<PyAny>,
}

#[derive(Default)]
struct Table {
    issued: usize,
    settled: Option<Entry>,
    /// In the order of their tickets.
    offered: Vec<Entry>,
}

impl Table {
    fn position(&self, ticket: usize) -> Option<usize> {
        let key = |entry: &Entry| entry.ticket;
        self.offered.binary_search_by_key(&ticket, key).ok()
    }
}

/// The objects of one variable.
#[derive(Default)]
pub struct Values {
    table: Mutex<Table>,
    /// Whether a ticket was ever issued. Relaxed: it is set before the ticket is written, and
    /// matters only to writers that the engine orders after that write.
    has_tickets: AtomicBool,
}

impl Values {
    /// The word to write for `value`. It must be settled in the end.
    #[inline]
    pub fn offer(&self, value: &Bound<'_, PyAny>) -> Result<usize> {
        if let Some(word) = immediate(value) {
            return Ok(word);
        }
        self.has_tickets.store(true, Relaxed);
        let mut table = lock(&self.table);
        table.offered.try_reserve(1)?;
        table.issued += 1;
        let (ticket, object) = (NONE + table.issued, value.clone().unbind());
        table.offered.push(Entry { ticket, object });
        Ok(ticket)
    }

    /// The object that a word stands for, unless it has been replaced and is gone.
    #[inline]
    pub fn find<'py>(&self, py: Python<'py>, word: usize) -> Result<Option<Bound<'py, PyAny>>> {
        if word == NONE {
            return Ok(Some(py.None().into_bound(py)));
        }
        if !is_ticket(word) {
            return Ok(Some(new_int(py, word, true)?.into_any()));
        }
        let table = lock(&self.table);
        let entry = match &table.settled {
            Some(entry) if entry.ticket == word => Some(entry),
            _ => table.position(word).map(|at| &table.offered[at]),
        };
        Ok(entry.map(|entry| entry.object.bind(py).clone()))
    }

    /// Ends the offer of `written`, and returns the objects that `word` can no longer stand for.
    #[inline]
    pub fn settle(&self, written: usize, word: &AtomicUsize) -> [Option<Py<PyAny>>; 2] {
        if !self.has_tickets.load(Relaxed) {
            return [None, None];
        }
        let mut table = lock(&self.table);
        // Relaxed: the mutex orders this after the write of every ticket that has been settled.
        let current = word.load(Relaxed);
        let replaced = table.settled.take_if(|entry| entry.ticket != current);
        let mut own = table.position(written).map(|at| table.offered.remove(at));
        if written == current && own.is_some() {
            table.settled = own.take();
        }
        [replaced, own].map(|entry| entry.map(|entry| entry.object))
    }

    pub fn traverse(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        // A variable that another thread is using is not garbage.
        let Ok(table) = self.table.try_lock() else {
            return Ok(());
        };
        let mut entries = table.settled.iter().chain(&table.offered);
        entries.try_for_each(|entry| visit.call(&entry.object))
    }

    /// Takes the committed object out of a variable that nobody can reach.
    pub fn take(&self) -> Option<Py<PyAny>> {
        lock(&self.table).settled.take().map(|entry| entry.object)
    }
}
