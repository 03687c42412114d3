//! `Transaction`: a level that the program begins and ends itself.

use crate::release::in_destructor;
use crate::stepping::Stepped;
use crate::thread::Thread;
use crate::tvar::TVar;
use crate::words::{ALLOCATED, FREED, Words, freed_error, part_value};
use jungle_stm::raw::{self, Handle};
use jungle_stm::{Error, Result};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyInt};
use pyo3::{PyTraverseError, PyVisit};
use std::sync::Arc;
use std::thread::ThreadId;

enum Kind {
    /// A level of its thread's transaction, with the token of its entry in the thread's list.
    Level(Option<Arc<()>>),
    Stepped(Arc<Stepped>),
}

/// An open transaction, from `tm_start` or `stepped`. It belongs to the thread that started it.
///
/// As a context manager it commits, or aborts on an exception; it does not run the block again.
/// One that is dropped while open is aborted.
#[pyclass(module = "jungle_stm", frozen, weakref)]
pub struct Transaction {
    handle: usize,
    owner: ThreadId,
    kind: Kind,
}

impl Transaction {
    /// Takes over a transaction that has just begun.
    fn new(thread: Thread<'_>, handle: Handle, name: Option<&str>, kind: Kind) -> Self {
        let this = Self {
            handle: handle.into_raw(),
            owner: std::thread::current().id(),
            kind,
        };
        if let Some(name) = name {
            // Without memory for its name, the transaction is only missing from the report.
            _ = this.try_step(thread, |handle| handle.set_name(name));
        }
        this
    }

    /// The handle, if the transaction is open and belongs to the calling thread.
    fn handle(&self, thread: Thread<'_>) -> Result<Handle> {
        if self.owner != std::thread::current().id() {
            return Err(Error::WrongThread);
        }
        let is_open = match &self.kind {
            Kind::Stepped(stepped) => stepped.is_open(),
            Kind::Level(token) => token.as_ref().is_some_and(|token| thread.is_open(token)),
        };
        is_open
            .then(|| Handle::from_raw(self.handle))
            .ok_or(Error::EndedHandle)
    }

    /// Runs `step`, which runs no Python code, as part of this transaction.
    fn try_step<R>(&self, thread: Thread<'_>, step: impl FnOnce(Handle) -> Result<R>) -> Result<R> {
        let handle = self.handle(thread)?;
        match &self.kind {
            Kind::Level(_) => thread.core(|| step(handle)),
            Kind::Stepped(stepped) => stepped.enter(thread, || step(handle))?,
        }
    }

    fn step<R>(
        &self,
        py: Python<'_>,
        step: impl FnOnce(Thread<'_>, Handle) -> Result<R>,
    ) -> PyResult<R> {
        let thread = Thread::get(py);
        self.try_step(thread, |handle| step(thread, handle))
            .map_err(|error| thread.exception(error))
    }

    /// Makes an access to an array, which stays alive until the transaction ends.
    fn access<R>(
        &self,
        array: &Bound<'_, Words>,
        access: impl FnOnce(Handle) -> Result<R>,
    ) -> PyResult<R> {
        let done = self.step(array.py(), |thread, handle| {
            Words::open(array, thread, handle)?
                .then(|| access(handle))
                .transpose()
        })?;
        done.ok_or_else(|| freed_error(array.py()))
    }

    fn end(&self, py: Python<'_>, commit: bool) -> PyResult<()> {
        let thread = Thread::get(py);
        let result = self.try_step(thread, |handle| match (commit, &self.kind) {
            (false, _) => Ok(handle.abort()),
            (true, Kind::Level(_)) => Ok(thread.commit(handle)),
            (true, Kind::Stepped(_)) => Ok(handle.commit()),
        });
        let result = result.map_err(|error| thread.exception(error))?;
        let result = result.map_err(|error| thread.commit_exception(error));
        match &self.kind {
            Kind::Level(_) => thread.finish()?,
            Kind::Stepped(stepped) => stepped.close(thread),
        }
        result
    }
}

// In each access the address is checked against its array, which `access` keeps alive.
#[pymethods]
impl Transaction {
    /// Reads a variable.
    fn get<'py>(&self, variable: &Bound<'py, TVar>) -> PyResult<Bound<'py, PyAny>> {
        let thread = Thread::get(variable.py());
        self.step(thread.py, |_, handle| {
            TVar::load(variable, thread, Some(handle))
        })
    }

    /// Writes a variable.
    fn set(&self, variable: &Bound<'_, TVar>, value: &Bound<'_, PyAny>) -> PyResult<()> {
        self.step(variable.py(), |thread, handle| {
            TVar::store(variable, thread, handle, value)
        })
    }

    /// Reads a word of an array.
    fn read<'py>(
        &self,
        array: &Bound<'py, Words>,
        index: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyInt>> {
        let address = array.get().word(index)?;
        // SAFETY: see above.
        let word = self.access(array, |handle| unsafe { handle.read(address) })?;
        array.get().decode(array.py(), word)
    }

    /// Writes a word of an array.
    fn write(
        &self,
        array: &Bound<'_, Words>,
        index: &Bound<'_, PyAny>,
        value: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        let (address, value) = (array.get().word(index)?, array.get().encode(value)?);
        // SAFETY: see above.
        self.access(array, |handle| unsafe { handle.write(address, value) })
    }

    /// Ends the transaction, and commits it unless it has failed. Conflict means: run it again.
    fn commit(&self, py: Python<'_>) -> PyResult<()> {
        self.end(py, true)
    }

    /// Ends the transaction, and discards its writes, allocations and frees.
    fn abort(&self, py: Python<'_>) -> PyResult<()> {
        self.end(py, false)
    }

    /// Raises the reason why the transaction can no longer commit, if one is known.
    fn check(&self, py: Python<'_>) -> PyResult<()> {
        self.step(py, |_, handle| handle.status())
    }

    /// Whether the calling thread can still use the transaction.
    #[getter]
    fn is_open(&self, py: Python<'_>) -> bool {
        self.handle(Thread::get(py)).is_ok()
    }

    fn __enter__(slf: Bound<'_, Self>) -> Bound<'_, Self> {
        slf
    }

    #[pyo3(signature = (kind, _exception, _traceback, /))]
    fn __exit__(
        &self,
        kind: &Bound<'_, PyAny>,
        _exception: &Bound<'_, PyAny>,
        _traceback: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        let thread = Thread::get(kind.py());
        match (self.handle(thread), &self.kind) {
            (Err(Error::EndedHandle), _) => Ok(()),
            (Ok(handle), Kind::Level(_)) if !kind.is_none() || raw::current() != Some(handle) => {
                thread.core(|| handle.abort_with_inner());
                thread.finish()?;
                match kind.is_none() {
                    true => Err(thread.exception(Error::InnerOpen)),
                    false => Ok(()),
                }
            }
            _ => self.end(thread.py, kind.is_none()),
        }
    }

    fn _retry(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<()> {
        let thread = Thread::get(py);
        let handle = thread.try_core(|| match self.kind {
            Kind::Level(_) => self.handle(thread),
            Kind::Stepped(_) => Err(Error::WouldDeadlock),
        })?;
        Err(thread.retry(handle, timeout))
    }

    fn _read_part(&self, array: &Bound<'_, Words>, offset: i128, size: u8) -> PyResult<usize> {
        let address = array.get().bytes(array.py(), offset, size.into())?;
        // SAFETY: see above.
        self.access(array, |handle| unsafe {
            handle.read_part(address, size.into())
        })
    }

    fn _write_part(
        &self,
        array: &Bound<'_, Words>,
        offset: i128,
        size: u8,
        value: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        let address = array.get().bytes(array.py(), offset, size.into())?;
        let value = part_value(value, size.into())?;
        // SAFETY: see above.
        self.access(array, |handle| unsafe {
            handle.write_part(address, size.into(), value)
        })
    }

    fn _read_bytes<'py>(
        &self,
        array: &Bound<'py, Words>,
        offset: i128,
        size: i128,
    ) -> PyResult<Bound<'py, PyBytes>> {
        let address = array.get().bytes(array.py(), offset, size)?;
        PyBytes::new_with(array.py(), size as usize, |target| {
            // SAFETY: see above.
            self.access(array, |handle| unsafe {
                handle.read_bytes(address, target)
            })
        })
    }

    fn _write_bytes(&self, array: &Bound<'_, Words>, offset: i128, data: &[u8]) -> PyResult<()> {
        let address = array.get().bytes(array.py(), offset, data.len() as i128)?;
        // SAFETY: see above.
        self.access(array, |handle| unsafe { handle.write_bytes(address, data) })
    }

    /// Allocates an array that was made as a freed one.
    fn _allocate(&self, array: &Bound<'_, Words>) -> PyResult<()> {
        self.step(array.py(), |thread, handle| {
            thread.ledger.borrow_mut().keep(array.as_any())?;
            // SAFETY: the ledger keeps the array alive.
            unsafe { handle.write(array.get().state(), ALLOCATED) }
        })
    }

    fn _free(&self, array: &Bound<'_, Words>) -> PyResult<()> {
        let state = array.get().state();
        // SAFETY: see above.
        match self.access(array, |handle| unsafe { handle.read(state) })? {
            // SAFETY: see above.
            ALLOCATED => self.access(array, |handle| unsafe { handle.write(state, FREED) }),
            _ => Err(freed_error(array.py())),
        }
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        match &self.kind {
            Kind::Stepped(stepped) => stepped.traverse(visit),
            Kind::Level(_) => Ok(()),
        }
    }

    fn __clear__(&self, py: Python<'_>) {
        if let Kind::Stepped(stepped) = &self.kind {
            stepped.close(Thread::get(py));
        }
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        in_destructor(|thread| {
            match &mut self.kind {
                Kind::Stepped(stepped) => stepped.close(thread),
                // Its own thread aborts the level: now, or else at that thread's next call.
                Kind::Level(token) => {
                    *token = None;
                    thread.current()?;
                }
            }
            Ok(())
        });
    }
}

/// Starts a transaction, which `tm_commit` or `tm_abort` must end.
///
/// Inside another transaction it nests: an inner abort undoes only the inner writes. `name` stands
/// for the whole transaction in the conflict report.
#[pyfunction]
#[pyo3(signature = (*, name = None))]
pub fn tm_start(py: Python<'_>, name: Option<&str>) -> PyResult<Transaction> {
    let thread = Thread::get(py);
    let (handle, token) = thread.start_level()?;
    Ok(Transaction::new(
        thread,
        handle,
        name,
        Kind::Level(Some(token)),
    ))
}

/// Starts a transaction that is stepped by hand, as if another thread ran it.
///
/// Only calls through the result belong to it, so one thread can interleave several such
/// transactions with each other and with non-transactional accesses.
#[pyfunction]
#[pyo3(signature = (*, name = None))]
pub fn stepped(py: Python<'_>, name: Option<&str>) -> PyResult<Transaction> {
    let thread = Thread::get(py);
    thread.may_allocate()?;
    thread.wind_up_at_exit()?;
    let (handle, stepped) = thread.try_core(|| Stepped::start(thread))?;
    Ok(Transaction::new(
        thread,
        handle,
        name,
        Kind::Stepped(stepped),
    ))
}
