//! `TVar`: a variable that holds any object.

use crate::atomic;
use crate::memory;
use crate::thread::Thread;
use crate::values::{NONE, Values};
use jungle_stm::raw::{self, Handle};
use pyo3::prelude::*;
use pyo3::{PyTraverseError, PyVisit};
use std::mem::ManuallyDrop;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// A variable that transactions share. It holds any object.
///
/// Only the variable is transactional, not the object in it: replace a list, do not append to it.
/// `name` stands for the variable in conflict reports and recorded histories.
#[pyclass(module = "jungle_stm", frozen, generic, subclass, weakref)]
pub struct TVar {
    /// Apart from the object, so that a recording can keep its address from being used again.
    word: ManuallyDrop<Box<AtomicUsize>>,
    values: Values,
    /// The variable's name, or None.
    #[pyo3(get)]
    name: Option<String>,
}

impl TVar {
    pub fn address(&self) -> *mut usize {
        self.word.as_ptr()
    }

    /// Reads in a transaction, or outside one. The caller has entered a stepped transaction.
    #[inline]
    pub fn load<'py>(
        variable: &Bound<'py, Self>,
        thread: Thread<'py>,
        handle: Option<Handle>,
    ) -> jungle_stm::Result<Bound<'py, PyAny>> {
        let this = variable.get();
        if handle.is_some() {
            thread.ledger.borrow_mut().keep(variable.as_any())?;
        }
        loop {
            // SAFETY: the caller keeps the variable alive, and the ledger does after that.
            let word = thread.core(|| unsafe {
                match handle {
                    Some(handle) => handle.read(this.address()),
                    None => raw::nt_read(this.address()),
                }
            })?;
            if let Some(value) = this.values.find(thread.py, word)? {
                return Ok(value);
            }
        }
    }

    /// Writes in a transaction.
    #[inline]
    pub fn store(
        variable: &Bound<'_, Self>,
        thread: Thread<'_>,
        handle: Handle,
        value: &Bound<'_, PyAny>,
    ) -> jungle_stm::Result<()> {
        let this = variable.get();
        let offer = || this.values.offer(value);
        let word = (thread.ledger.borrow_mut().keep_written(variable, offer))
            .map_err(|error| handle.fail(error))?;
        // SAFETY: the ledger keeps the variable alive.
        thread.core(|| unsafe { handle.write(this.address(), word) })
    }

    fn store_outside(&self, thread: Thread<'_>, value: &Bound<'_, PyAny>) -> PyResult<()> {
        let word = thread.try_core(|| self.values.offer(value))?;
        // `nt_write` can be a plain store, which a transaction on the global-lock engine would not
        // notice: it would keep asking for a ticket that is gone. This write always takes the lock.
        // SAFETY: the caller keeps the variable alive.
        let result = thread.try_core(|| unsafe {
            raw::nt_write_bytes(self.address().cast(), &word.to_ne_bytes())
        });
        self.settle(thread, word);
        result
    }

    /// Releases what the write of `word` has replaced, or its own object if it came to nothing.
    #[inline]
    pub fn settle(&self, thread: Thread<'_>, word: usize) {
        let [replaced, own] = self.values.settle(word, &self.word);
        if let Some(object) = replaced {
            object.drop_ref(thread.py);
        }
        if let Some(object) = own {
            object.drop_ref(thread.py);
        }
    }
}

#[pymethods]
impl TVar {
    #[new]
    #[pyo3(signature = (value = None, *, name = None))]
    fn new(
        py: Python<'_>,
        value: Option<Bound<'_, PyAny>>,
        name: Option<String>,
    ) -> PyResult<Self> {
        let (thread, values) = (Thread::get(py), Values::default());
        thread.may_allocate()?;
        let word =
            thread.try_core(|| value.as_ref().map_or(Ok(NONE), |value| values.offer(value)))?;
        let this = Self {
            word: ManuallyDrop::new(Box::new(AtomicUsize::new(word))),
            values,
            name,
        };
        this.settle(thread, word);
        if let Some(name) = &this.name {
            thread.try_core(|| raw::label(this.address(), Some(name)))?;
        }
        Ok(this)
    }

    /// The value. Outside a transaction, reading and assigning it are non-transactional accesses.
    #[getter]
    fn get_value<'py>(slf: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        let thread = Thread::get(slf.py());
        Self::load(slf, thread, thread.current()?).map_err(|error| thread.exception(error))
    }

    #[setter]
    fn set_value(slf: &Bound<'_, Self>, value: &Bound<'_, PyAny>) -> PyResult<()> {
        let thread = Thread::get(slf.py());
        match thread.current()? {
            Some(handle) => {
                Self::store(slf, thread, handle, value).map_err(|error| thread.exception(error))
            }
            None => slf.get().store_outside(thread, value),
        }
    }

    /// Replaces the value by `function(value)` in one transaction, and returns the new value.
    fn update<'py>(
        slf: &Bound<'py, Self>,
        function: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyAny>> {
        atomic::run(Thread::get(slf.py()), "TVar.update", || {
            let new = function.call1((Self::get_value(slf)?,))?;
            Self::set_value(slf, &new)?;
            Ok(new)
        })
    }

    fn __repr__<'py>(slf: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        let display = slf.py().import("jungle_stm._display")?;
        display.call_method1("describe_variable", (slf,))
    }

    /// The committed value, read without joining a transaction or appearing in a recording.
    fn _peek<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        loop {
            // Relaxed: `find` takes a mutex before it follows a ticket.
            let find = || self.values.find(py, self.word.load(Relaxed));
            if let Some(value) = Thread::get(py).try_core(find)? {
                return Ok(value);
            }
        }
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        self.values.traverse(visit)
    }

    fn __clear__(&self, py: Python<'_>) {
        // Relaxed: no other thread can reach the variable.
        self.word.store(NONE, Relaxed);
        if let Some(object) = self.values.take() {
            Thread::get(py).release_contents(object);
        }
    }
}

impl Drop for TVar {
    fn drop(&mut self) {
        if self.name.is_some() {
            _ = raw::label(self.address(), None);
        }
        Python::attach(|py| self.__clear__(py));
        // SAFETY: the field is not used again.
        memory::drop_after_recording(unsafe { ManuallyDrop::take(&mut self.word) });
    }
}
