//! The core's errors as the exceptions of `jungle_stm.errors`.

use crate::thread::Thread;
use jungle_stm::{ConfigError, Error};
use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;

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

fn class<'py>(py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
    // A copy of the namespace, since nothing can be imported while the interpreter shuts down.
    static NAMESPACE: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let copy = || py.import("jungle_stm.errors")?.dict().copy();
    let namespace =
        NAMESPACE.get_or_try_init(py, || copy().map(|copy| copy.into_any().unbind()))?;
    namespace.bind(py).get_item(name)
}

/// Looks the classes up while that is still possible.
pub fn load(py: Python<'_>) -> PyResult<()> {
    class(py, "Error").map(drop)
}

/// An exception of the class with this name.
#[cold]
pub fn named<'py>(py: Python<'py>, name: &str, argument: impl IntoPyObject<'py>) -> PyErr {
    class(py, name)
        .and_then(|class| class.call1((argument,)))
        .map_or_else(|failure| failure, PyErr::from_value)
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
    !error.is_instance_of::<PyException>(py)
        && !class(py, "Signal").is_ok_and(|signal| error.is_instance(py, &signal))
}

impl Thread<'_> {
    /// The exception for a status of this thread's transaction.
    #[cold]
    pub fn exception(self, error: Error) -> PyErr {
        if error != Error::Cancelled {
            return exception(self.py, error);
        }
        let value = (self.cancel_value.borrow().as_ref()).map(|value| value.clone_ref(self.py));
        named(self.py, class_name(error), value)
    }
}

/// The core's message for the exception class with this name.
#[pyfunction]
pub fn message(name: &str) -> Option<String> {
    let entry = CLASSES.iter().find(|entry| entry.1 == name)?;
    Some(entry.0.to_string())
}
