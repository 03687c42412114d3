//! What a running transaction can ask for: to wait, to give up, actions, and irrevocability.

use crate::errors::{self, is_interrupt};
use crate::interpreter::call0;
use crate::thread::{State, Thread};
use jungle_stm::Error;
use jungle_stm::raw::{Handle, Hook, Outcome, Suspension};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use std::ptr::with_exposed_provenance_mut;
use std::time::Duration;

/// How often the main thread looks for signals while it sleeps.
const SIGNAL_POLL: Duration = Duration::from_millis(50);

/// An action whose transaction has ended, and whether it ended as the action wants.
pub struct Due(Box<Py<PyAny>>, bool);

/// The core's hook. It may be called in a commit by C code or at the thread's exit, with the
/// interpreter released, so it only queues the action.
unsafe fn queue_action([action, on_commit]: [usize; 2], outcome: Outcome) {
    if let Some(state) = State::existing() {
        // SAFETY: `add_action` leaked this box for the hook, which is called once.
        let action = unsafe { Box::from_raw(with_exposed_provenance_mut(action)) };
        let is_wanted = (outcome == Outcome::Committed) == (on_commit != 0);
        state.due.borrow_mut().push(Due(action, is_wanted));
    }
}

fn is_main_thread() -> bool {
    // SAFETY: neither call has preconditions.
    unsafe { libc::syscall(libc::SYS_gettid) == libc::c_long::from(libc::getpid()) }
}

impl<'py> Thread<'py> {
    /// The innermost level, for a function that makes no sense without one.
    pub fn required(self, function: &str) -> PyResult<Handle> {
        self.current()?.ok_or_else(|| {
            let message =
                format!("{function}() needs a transaction; call it from an @atomic function");
            errors::named(self.py, "NoTransactionError", message)
        })
    }

    fn add_action(
        self,
        handle: Handle,
        action: Bound<'py, PyAny>,
        wanted: Outcome,
    ) -> PyResult<()> {
        if !action.is_callable() {
            return Err(PyTypeError::new_err(
                "an action must be a function of no arguments",
            ));
        }
        let action = Box::into_raw(Box::new(action.unbind()));
        let hook = Hook {
            call: queue_action,
            data: [
                action.expose_provenance(),
                usize::from(wanted == Outcome::Committed),
            ],
        };
        // SAFETY: the hook owns the box, unless it was refused.
        unsafe {
            self.try_core(|| handle.on_end(hook))
                .inspect_err(|_| drop(Box::from_raw(action)))
        }
    }

    /// Runs all actions that are due. An exception cannot change the outcome, so it is only
    /// reported, unless it is an interrupt.
    #[inline]
    pub fn run_actions(self) -> PyResult<()> {
        if self.due.borrow().is_empty() {
            return Ok(());
        }
        let mut result = Ok(());
        for Due(action, is_wanted) in self.due.take() {
            if is_wanted && let Err(error) = call0(action.bind(self.py)) {
                match is_interrupt(self.py, &error) {
                    true => result = Err(error),
                    false => error.write_unraisable(self.py, Some(action.bind(self.py))),
                }
            }
            self.release(*action);
        }
        result
    }

    /// Sleeps until a word has changed, the time is up or a signal handler raises.
    #[cold]
    pub fn sleep(self, suspension: Suspension) -> PyResult<()> {
        let slice = is_main_thread().then_some(SIGNAL_POLL);
        let mut result = Ok(());
        while result.is_ok() && !self.py.detach(|| suspension.wait(slice)) {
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

/// Calls `action()` after the outermost transaction has committed. Actions run in order.
#[pyfunction]
pub fn on_commit(action: Bound<'_, PyAny>) -> PyResult<()> {
    let thread = Thread::get(action.py());
    thread.add_action(thread.required("on_commit")?, action, Outcome::Committed)
}

/// Calls `action()` after this transaction or one around it has aborted, also in order to run
/// again. Actions run in reverse order.
#[pyfunction]
pub fn on_abort(action: Bound<'_, PyAny>) -> PyResult<()> {
    let thread = Thread::get(action.py());
    thread.add_action(thread.required("on_abort")?, action, Outcome::Aborted)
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
