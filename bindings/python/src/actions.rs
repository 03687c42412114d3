//! `on_commit` and `on_abort`: Python code that runs once the core has ended a transaction.

use crate::errors::is_interrupt;
use crate::thread::{State, Thread};
use jungle_stm::raw::{Hook, Outcome};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use std::collections::LinkedList;
use std::ptr::with_exposed_provenance_mut;

pub struct Action {
    function: Py<PyAny>,
    wanted: Outcome,
    /// `None` until the transaction has ended.
    outcome: Option<Outcome>,
}

/// A linked list, so that the hook, which cannot fail, allocates nothing.
pub type Actions = LinkedList<Action>;

/// The core's hook. It may be called in a commit by C code or at the thread's exit, with the
/// interpreter released, so it only queues the action.
unsafe fn queue([actions, _]: [usize; 2], outcome: Outcome) {
    if let Some(state) = State::existing() {
        // SAFETY: `add` leaked this box for the hook, which is called once.
        let mut actions = unsafe { Box::<Actions>::from_raw(with_exposed_provenance_mut(actions)) };
        for action in actions.iter_mut() {
            action.outcome = Some(outcome);
        }
        state.due.borrow_mut().append(&mut actions);
    }
}

fn add(caller: &str, function: Bound<'_, PyAny>, wanted: Outcome) -> PyResult<()> {
    let thread = Thread::get(function.py());
    let handle = thread.required(caller)?;
    if !function.is_callable() {
        let message = "an action must be a function of no arguments";
        return Err(PyTypeError::new_err(message));
    }
    thread.may_allocate()?;
    let action = Action {
        function: function.unbind(),
        wanted,
        outcome: None,
    };
    let actions = Box::into_raw(Box::new(Actions::from([action])));
    let hook = Hook {
        call: queue,
        data: [actions.expose_provenance(), 0],
    };
    // SAFETY: the hook owns the box, unless it was refused.
    unsafe {
        let added = thread.try_core(|| handle.on_end(hook));
        added.inspect_err(|_| drop(Box::from_raw(actions)))
    }
}

impl Thread<'_> {
    /// Runs all actions that are due. An exception cannot change the outcome, so it is only
    /// reported, unless it is an interrupt.
    #[inline]
    pub fn run_actions(self) -> PyResult<()> {
        if self.due.borrow().is_empty() {
            return Ok(());
        }
        let mut result = Ok(());
        for action in self.due.take() {
            let function = action.function.into_bound(self.py);
            if action.outcome == Some(action.wanted)
                && let Err(error) = function.call0()
            {
                match is_interrupt(self.py, &error) {
                    true => result = Err(error),
                    false => error.write_unraisable(self.py, Some(&function)),
                }
            }
        }
        result
    }
}

/// Calls `action()` after the outermost transaction has committed. Actions run in order.
#[pyfunction]
pub fn on_commit(action: Bound<'_, PyAny>) -> PyResult<()> {
    add("on_commit", action, Outcome::Committed)
}

/// Calls `action()` after this transaction or one around it has aborted, also in order to run
/// again. Actions run in reverse order.
#[pyfunction]
pub fn on_abort(action: Bound<'_, PyAny>) -> PyResult<()> {
    add("on_abort", action, Outcome::Aborted)
}
