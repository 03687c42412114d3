//! The objects that a transaction has touched.
//!
//! The core's logs hold bare addresses until the outermost level ends, so the ledger keeps their
//! owners alive until then. It also knows which writes to settle.

use crate::thread::Thread;
use crate::tvar::TVar;
use crate::values::{NONE, is_ticket};
use jungle_stm::Result;
use pyo3::prelude::*;
use pyo3::{PyTraverseError, PyVisit};

/// How many of the newest entries are searched before one is added.
const RECENT: usize = 4;
/// A ledger of this size drops its duplicates before it grows, and is not kept for reuse.
const LARGE: usize = 1024;

struct Entry {
    object: Py<PyAny>,
    /// For a `TVar` that was written: the ticket, or `NONE` for any value that has none.
    written: Option<usize>,
}

#[derive(Default)]
pub struct Ledger(Vec<Entry>);

impl Ledger {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    fn recent(&mut self, object: &Bound<'_, PyAny>) -> Option<&mut Entry> {
        let mut recent = self.0.iter_mut().rev().take(RECENT);
        recent.find(|entry| entry.object.is(object))
    }

    #[inline]
    fn make_room(&mut self) -> Result<()> {
        match self.0.len() < self.0.capacity() {
            true => Ok(()),
            false => self.grow(),
        }
    }

    #[cold]
    fn grow(&mut self) -> Result<()> {
        if self.0.len() >= LARGE {
            // No finalizer runs here, since one reference to each object stays.
            let key = |entry: &Entry| (entry.object.as_ptr(), entry.written);
            self.0.sort_unstable_by_key(key);
            self.0.dedup_by_key(|entry| key(entry));
        }
        Ok(self.0.try_reserve(self.0.len().max(1))?)
    }

    /// Keeps an object alive.
    #[inline]
    pub fn keep(&mut self, object: &Bound<'_, PyAny>) -> Result<()> {
        if self.recent(object).is_none() {
            self.make_room()?;
            let object = object.clone().unbind();
            self.0.push(Entry {
                object,
                written: None,
            });
        }
        Ok(())
    }

    /// Keeps a variable alive, and will settle the word that `offer` returns.
    #[inline]
    pub fn keep_written(
        &mut self,
        variable: &Bound<'_, TVar>,
        offer: impl FnOnce() -> Result<usize>,
    ) -> Result<usize> {
        self.make_room()?;
        let word = offer()?;
        let written = Some(if is_ticket(word) { word } else { NONE });
        match self.recent(variable.as_any()) {
            Some(entry) if !entry.written.is_some_and(is_ticket) => entry.written = written,
            Some(_) if !is_ticket(word) => {}
            _ => {
                let object = variable.clone().into_any().unbind();
                self.0.push(Entry { object, written });
            }
        }
        Ok(word)
    }

    pub fn objects(&self, py: Python<'_>) -> Vec<Py<PyAny>> {
        self.0
            .iter()
            .map(|entry| entry.object.clone_ref(py))
            .collect()
    }

    /// Takes over references, to release them once the transaction has ended.
    pub fn adopt(&mut self, objects: Vec<Py<PyAny>>) {
        let entry = |object| Entry {
            object,
            written: None,
        };
        self.0.extend(objects.into_iter().map(entry));
    }

    /// Settles and releases everything, which may run finalizers. The transaction has ended.
    #[inline]
    pub fn close(mut self, thread: Thread<'_>) {
        // Newest first, so that each offer is taken from the end of its table.
        while let Some(Entry { object, written }) = self.0.pop() {
            if let Some(word) = written {
                // SAFETY: only `keep_written` sets the field, on the entry of a variable.
                let variable = unsafe { object.bind(thread.py).cast_unchecked::<TVar>() };
                variable.get().settle(thread, word);
            }
            object.drop_ref(thread.py);
        }
        let mut next = thread.ledger.borrow_mut();
        if next.0.capacity() == 0 && self.0.capacity() < LARGE {
            *next = self;
        }
    }

    pub fn traverse(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        self.0
            .iter()
            .try_for_each(|entry| visit.call(&entry.object))
    }
}
