//! What a running transaction can ask for: to wait, to give up, and irrevocability.

use crate::errors;
use crate::thread::Thread;
use jungle_stm::Error;
use jungle_stm::raw::{Handle, Suspension};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use std::time::Duration;

/// How often the main thread looks for signals while it sleeps.
const SIGNAL_POLL: Duration = Duration::from_millis(50);

fn is_main_thread() -> bool {
    // SAFETY: neither call has preconditions.
    unsafe { libc::syscall(libc::SYS_gettid) == libc::c_long::from(libc::getpid()) }
}

impl Thread<'_> {
    /// The innermost level, for a function that makes no sense without one.
    pub fn required(self, function: &str) -> PyResult<Handle> {
        self.current()?.ok_or_else(|| {
            let message =
                format!("{function}() needs a transaction; call it from an @atomic function");
            errors::named(self.py, "NoTransactionError", message)
        })
    }

    /// Sleeps until a word has changed, the time is up or a signal handler raises.
    #[cold]
    pub fn sleep(self, suspension: Suspension) -> PyResult<()> {
        let slice = is_main_thread().then_some(SIGNAL_POLL);
        let mut result = Ok(());
        while result.is_ok() && !self.detach(|| suspension.wait(slice)) {
            result = self.py.check_signals();
        }
        if result.is_ok() && suspension.has_changed() {
            self.core(|| drop(suspension));
            return Ok(());
        }
        self.give_up(suspension);
        result.and_then(|()| Err(self.exception(Error::Timeout)))
    }

    /// Ends a wait after which the transaction will not run again.
    pub fn give_up(self, suspension: Suspension) {
        self.core(|| drop(suspension));
        self.has_given_up.set(true);
    }

    /// Asks to wait for a change, and returns the exception that leaves the transaction's body.
    pub fn retry(self, handle: Handle, seconds: Option<f64>) -> PyErr {
        if seconds.is_some_and(|seconds| seconds.is_nan() || seconds < 0.0) {
            return PyValueError::new_err("timeout must be None or a number of seconds from 0 up");
        }
        let timeout = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        let suspension = match self.try_core(|| handle.suspend(timeout, None)) {
            Ok(suspension) => suspension,
            Err(error) => return error,
        };
        if self.is_managed.get() {
            self.suspension.set(Some(suspension));
            return errors::named(self.py, "Retry", "the transaction waits for a change");
        }
        let slept = self.sleep(suspension);
        let doomed = || self.exception(handle.status().err().unwrap_or(Error::Conflict));
        slept.err().unwrap_or_else(doomed)
    }
}

/// Discards this attempt, sleeps until something that it has read changes, and runs it again.
///
/// With a timeout, raises RetryTimeoutError once that many seconds have passed since the
/// transaction first slept. Inside `or_else`, goes on to the next alternative.
#[pyfunction]
#[pyo3(signature = (timeout = None))]
pub fn retry(py: Python<'_>, timeout: Option<f64>) -> PyResult<()> {
    let thread = Thread::get(py);
    Err(thread.retry(thread.required("retry")?, timeout))
}

/// Aborts the innermost transaction, whose caller gets Cancelled with this value.
///
/// Unlike with any other exception, the transaction cannot commit even if it catches this one.
#[pyfunction]
#[pyo3(signature = (value = None))]
pub fn cancel(py: Python<'_>, value: Option<Py<PyAny>>) -> PyResult<()> {
    let thread = Thread::get(py);
    let handle = thread.required("cancel")?;
    thread.try_core(|| handle.status())?;
    let (status, _earlier) = (
        handle.fail(Error::Cancelled),
        thread.cancel_value.replace(value),
    );
    Err(thread.exception(status))
}

/// Makes sure that the transaction will not run again, so that it can do I/O.
///
/// Other threads' writes wait until it ends. Its own are still discarded by an exception.
#[pyfunction]
pub fn irrevocable(py: Python<'_>) -> PyResult<()> {
    let thread = Thread::get(py);
    let handle = thread.required("irrevocable")?;
    thread.try_core(|| handle.make_irrevocable())
}

/// Whether the calling thread is inside a transaction.
#[pyfunction]
pub fn in_transaction(py: Python<'_>) -> PyResult<bool> {
    Ok(Thread::get(py).current()?.is_some())
}
