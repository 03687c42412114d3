//! The core's errors as the exceptions of `jungle_stm.errors`.

use crate::thread::Thread;
use jungle_stm::{ConfigError, Error};
use pyo3::exceptions::PyException;
use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::PyString;
use std::collections::HashMap;
use std::ptr::null_mut;

const CLASSES: &[(Error, &str)] = &[
    (Error::Conflict, "Conflict"),
    (Error::OuterConflict, "OuterConflict"),
    (Error::Retry, "Retry"),
    (Error::Timeout, "RetryTimeoutError"),
    (Error::Cancelled, "Cancelled"),
    (Error::EndedHandle, "EndedError"),
    (Error::WrongThread, "WrongThreadError"),
    (Error::Misaligned, "MisalignedError"),
    (Error::BadRange, "RangeError"),
    (Error::InTransaction, "InTransactionError"),
    (Error::InnerOpen, "InnerOpenError"),
    (Error::NestingLimit, "NestingLimitError"),
    (Error::Private, "PrivateError"),
    (Error::NotPrivate, "NotPrivateError"),
    (Error::OutOfMemory, "OutOfMemoryError"),
    (Error::EmptyRetry, "EmptyRetryError"),
    (Error::Irrevocable, "IrrevocableError"),
    (Error::WouldDeadlock, "WouldDeadlockError"),
    (Error::Unsupported, "UnsupportedError"),
    (Error::UnknownName, "UnknownNameError"),
    (Error::Refused, "RefusedError"),
    (Error::Busy, "BusyError"),
    (Error::SecondRuntime, "SecondRuntimeError"),
];

/// The classes by name. Nothing can be imported while the interpreter shuts down, and a look-up
/// must not need memory.
static BY_NAME: PyOnceLock<HashMap<String, Py<PyAny>>> = PyOnceLock::new();

/// Looks the classes up while that is still possible.
pub fn load(py: Python<'_>) -> PyResult<()> {
    let namespace = py.import("jungle_stm.errors")?.dict();
    BY_NAME.get_or_try_init(py, || namespace.extract())?;
    Ok(())
}

fn class<'py>(py: Python<'py>, name: &str) -> &'py Bound<'py, PyAny> {
    BY_NAME.get(py).expect("the module loads them")[name].bind(py)
}

/// An exception of the class with this name, or else a `MemoryError`: `call1` would panic.
fn with_argument(name: &str, argument: &Bound<'_, PyAny>) -> PyErr {
    let (class, end) = (class(argument.py(), name), null_mut::<ffi::PyObject>());
    // SAFETY: the list holds a live object and ends with null, and the result is a new reference.
    let exception = unsafe {
        let made = ffi::PyObject_CallFunctionObjArgs(class.as_ptr(), argument.as_ptr(), end);
        Bound::from_owned_ptr_or_err(argument.py(), made)
    };
    exception.map_or_else(|failure| failure, PyErr::from_value)
}

/// An exception of the class with this name.
#[cold]
pub fn named(py: Python<'_>, name: &str, message: impl AsRef<str>) -> PyErr {
    match PyString::from_bytes(py, message.as_ref().as_bytes()) {
        Ok(message) => with_argument(name, &message),
        Err(failure) => failure,
    }
}

fn class_name(error: Error) -> &'static str {
    let entry = CLASSES.iter().find(|entry| entry.0 == error);
    entry.map_or("Error", |entry| entry.1)
}

pub fn exception(py: Python<'_>, error: Error) -> PyErr {
    named(py, class_name(error), error.to_string())
}

pub fn refusal(py: Python<'_>, error: &ConfigError) -> PyErr {
    named(py, class_name(error.kind()), error.to_string())
}

/// Whether this is `KeyboardInterrupt` or the like, which even a doomed transaction passes on.
pub fn is_interrupt(py: Python<'_>, error: &PyErr) -> bool {
    !error.is_instance_of::<PyException>(py) && !error.is_instance(py, class(py, "Signal"))
}

impl Thread<'_> {
    /// The exception for a status of this thread's transaction.
    #[cold]
    pub fn exception(self, error: Error) -> PyErr {
        if error != Error::Cancelled {
            return exception(self.py, error);
        }
        let value = (self.cancel_value.borrow().as_ref()).map(|value| value.clone_ref(self.py));
        let value = value.unwrap_or_else(|| self.py.None());
        with_argument(class_name(error), value.bind(self.py))
    }
}

/// The core's message for the exception class with this name.
#[pyfunction]
pub fn message(name: &str) -> Option<String> {
    let entry = CLASSES.iter().find(|entry| entry.1 == name)?;
    Some(entry.0.to_string())
}
