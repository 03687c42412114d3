//! Running a function as a transaction: `@atomic` and `or_else`.

use crate::errors::is_interrupt;
use crate::stack;
use crate::thread::Thread;
use jungle_stm::Error;
use jungle_stm::raw::{self, Handle};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyDict, PyTuple, PyType};
use pyo3::{PyTraverseError, PyVisit};
use std::mem::ManuallyDrop;

/// How one attempt ended.
enum Attempt<T> {
    Committed(T),
    /// The level was doomed with this status, whatever its body made of that.
    Doomed(Error, PyErr),
    Failed(PyErr),
}

/// Aborts a level if its body panics, as PyO3 does in places when memory runs out.
struct AbortOnPanic<'py>(Thread<'py>, Handle);

impl Drop for AbortOnPanic<'_> {
    fn drop(&mut self) {
        let Self(thread, handle) = *self;
        thread.core(|| handle.abort_with_inner());
        // Actions and finalizers could panic again, so they wait for the next transaction's end.
        if raw::current().is_none() {
            thread.is_managed.set(false);
            if let Some(suspension) = thread.suspension.take() {
                thread.give_up(suspension);
            }
        }
    }
}

/// Runs `body` in the level just begun, and ends that.
#[inline(always)]
fn attempt<T>(
    thread: Thread<'_>,
    handle: Handle,
    body: impl FnOnce() -> PyResult<T>,
) -> PyResult<Attempt<T>> {
    let guard = AbortOnPanic(thread, handle);
    let result = body();
    std::mem::forget(guard);
    let attempt = match result {
        Ok(value) => match thread.commit(handle) {
            Ok(()) => Attempt::Committed(value),
            Err(status) => {
                thread.core(|| handle.abort_with_inner());
                Attempt::Doomed(status, thread.commit_exception(status))
            }
        },
        Err(error) => abort(thread, handle, error),
    };
    thread.finish()?;
    Ok(attempt)
}

#[cold]
fn abort<T>(thread: Thread<'_>, handle: Handle, error: PyErr) -> Attempt<T> {
    while let Some(inner) =
        raw::current().filter(|&inner| inner != handle && handle.depth().is_ok())
    {
        _ = thread.core(|| inner.abort());
    }
    let status = handle.status();
    let is_interrupt = is_interrupt(thread.py, &error);
    if is_interrupt && let Some(suspension) = thread.suspension.take() {
        thread.give_up(suspension);
    }
    _ = thread.core(|| handle.abort());
    match status {
        Err(status) if !is_interrupt => Attempt::Doomed(status, error),
        _ => Attempt::Failed(error),
    }
}

/// Runs `body` as a transaction, again after each conflict. An exception aborts it.
#[inline(always)]
pub fn run<T>(
    thread: Thread<'_>,
    name: &str,
    mut body: impl FnMut() -> PyResult<T>,
) -> PyResult<T> {
    loop {
        let is_outermost = thread.current()?.is_none();
        if !is_outermost {
            stack::check_room()?;
        }
        let handle = thread.try_core(raw::start)?;
        if is_outermost {
            thread.is_managed.set(true);
            // Without memory for its name, the transaction is only missing from the report.
            _ = handle.set_name(name);
        }
        match attempt(thread, handle, &mut body)? {
            Attempt::Committed(value) => return Ok(value),
            Attempt::Doomed(Error::Conflict, _) => thread.py.check_signals()?,
            Attempt::Doomed(_, error) | Attempt::Failed(error) => return Err(error),
        }
    }
}

/// Runs one alternative. Returns `None` if it asked to wait.
fn try_alternative<'py>(
    thread: Thread<'py>,
    alternative: &Bound<'py, PyAny>,
) -> PyResult<Option<Bound<'py, PyAny>>> {
    let outer = thread.required("or_else")?;
    loop {
        let handle =
            thread.try_core(|| outer.status().and_then(|()| raw::start_alternative(outer)))?;
        match attempt(thread, handle, || alternative.call0())? {
            Attempt::Committed(value) => return Ok(Some(value)),
            Attempt::Doomed(Error::Conflict, _) => thread.py.check_signals()?,
            Attempt::Doomed(Error::Retry, _) => return Ok(None),
            Attempt::Doomed(_, error) | Attempt::Failed(error) => return Err(error),
        }
    }
}

/// Calls each function in turn until one does not `retry`, and returns its result.
///
/// The writes of one that retries are discarded. If all retry, the transaction waits for a change
/// to anything that any of them has read. Outside a transaction, this is one of its own.
#[pyfunction]
#[pyo3(signature = (first, /, *others))]
pub fn or_else<'py>(
    first: &Bound<'py, PyAny>,
    others: &Bound<'py, PyTuple>,
) -> PyResult<Bound<'py, PyAny>> {
    let thread = Thread::get(first.py());
    run(thread, "or_else", || {
        let mut alternative = first.clone();
        for next in others {
            if let Some(value) = try_alternative(thread, &alternative)? {
                return Ok(value);
            }
            alternative = next;
        }
        alternative.call0()
    })
}

/// A function that runs as a transaction. `atomic` makes one.
#[pyclass(module = "jungle_stm._native", frozen, dict, weakref)]
pub struct Atomic {
    function: ManuallyDrop<Py<PyAny>>,
    name: String,
}

#[pymethods]
impl Atomic {
    #[new]
    fn new(py: Python<'_>, function: Py<PyAny>, name: String) -> PyResult<Self> {
        Thread::get(py).may_allocate()?;
        let function = ManuallyDrop::new(function);
        Ok(Self { function, name })
    }

    #[pyo3(signature = (*args, **kwargs))]
    fn __call__<'py>(
        &self,
        args: &Bound<'py, PyTuple>,
        kwargs: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let function = self.function.bind(args.py());
        run(Thread::get(args.py()), &self.name, || {
            function.call(args, kwargs)
        })
    }

    /// Binds as a method, as a plain function does.
    fn __get__<'py>(
        slf: Bound<'py, Self>,
        instance: Option<Bound<'py, PyAny>>,
        _owner: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        static METHOD: PyOnceLock<Py<PyType>> = PyOnceLock::new();
        match instance {
            Some(instance) => METHOD
                .import(slf.py(), "types", "MethodType")?
                .call1((slf, instance)),
            None => Ok(slf.into_any()),
        }
    }

    /// Pickles and copies by name, as a plain function does.
    fn __reduce__<'py>(slf: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        slf.getattr("__qualname__")
    }

    fn __repr__(&self) -> String {
        format!("<atomic function {}>", self.name.escape_debug())
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&*self.function)
    }
}

impl Drop for Atomic {
    fn drop(&mut self) {
        // SAFETY: the field is not used again.
        let function = unsafe { ManuallyDrop::take(&mut self.function) };
        Python::attach(|py| Thread::get(py).release_contents(function));
    }
}
