//! What the module keeps for each thread, and the one way into the core.

use crate::actions::Actions;
use crate::ledger::Ledger;
use crate::levels::Level;
use crate::memory::Memory;
use crate::stepping::Stepped;
use crate::weak_list::WeakList;
use jungle_stm::Error;
use jungle_stm::embed::ame::Spawner;
use jungle_stm::raw::Suspension;
use pyo3::marker::Ungil;
use pyo3::prelude::*;
use std::cell::{Cell, RefCell};
use std::ops::Deref;
use std::ptr;
use std::time::Instant;

/// One thread's state. No borrow of it lasts while Python code runs.
#[derive(Default)]
pub struct State {
    /// Whether the thread has called the core while attached to the interpreter.
    pub is_in_core: Cell<bool>,
    /// Whether it has released the interpreter for a wait in such a call.
    pub is_waiting: Cell<bool>,
    /// Whether the core has given up a wait because of Ctrl-C.
    pub was_interrupted: Cell<bool>,
    pub ledger: RefCell<Ledger>,
    /// The actions whose transaction has ended.
    pub due: RefCell<Actions>,
    /// The open levels that `tm_start` began, outermost first.
    pub levels: RefCell<Vec<Level>>,
    /// Whether the outermost level is run by `@atomic`, which then does the waiting for `retry`.
    pub is_managed: Cell<bool>,
    pub suspension: Cell<Option<Suspension>>,
    /// Whether a wait has ended after which the transaction will not run again.
    pub has_given_up: Cell<bool>,
    pub cancel_value: RefCell<Option<Py<PyAny>>>,
    /// When the thread last let waiting threads in.
    pub turn_began: Cell<Option<Instant>>,
    /// The AME run whose step the thread is in.
    pub spawner: RefCell<Option<Spawner<PyErr>>>,
    /// The arrays in which this thread may own words.
    pub privatized: RefCell<WeakList<Memory>>,
    /// The transactions that it steps by hand.
    pub stepped: RefCell<WeakList<Stepped>>,
    /// How many releases are running inside each other, and those that were put off.
    pub release_depth: Cell<usize>,
    pub put_off: RefCell<Vec<Py<PyAny>>>,
}

/// Frees the state when the thread exits.
struct Owner;

thread_local! {
    static STATE: Cell<*mut State> = const { Cell::new(ptr::null_mut()) };
    static OWNER: Owner = const { Owner };
}

impl Drop for Owner {
    fn drop(&mut self) {
        // Objects cannot be released here, where the interpreter may be gone.
        if State::existing().is_some_and(State::holds_nothing) {
            // SAFETY: the state came from a box, and no frame that uses it will run again.
            drop(unsafe { Box::from_raw(STATE.replace(ptr::null_mut())) });
        }
    }
}

impl State {
    /// The calling thread's state, if it has any. It cannot be sent to another thread.
    #[inline]
    pub fn existing() -> Option<&'static Self> {
        // SAFETY: the pointer is null or valid until the thread exits.
        unsafe { STATE.get().as_ref() }
    }

    #[cold]
    fn create() -> &'static Self {
        let state = Box::into_raw(Box::default());
        STATE.set(state);
        // This fails only among the thread's last destructors, and then the state leaks.
        _ = OWNER.try_with(|_| ());
        // SAFETY: as in `existing`.
        unsafe { &*state }
    }

    fn holds_nothing(&self) -> bool {
        self.ledger.borrow().is_empty()
            && self.due.borrow().is_empty()
            && self.put_off.borrow().is_empty()
            && self.cancel_value.borrow().is_none()
    }
}

/// The calling thread, attached to the interpreter.
#[derive(Clone, Copy)]
pub struct Thread<'py> {
    pub py: Python<'py>,
    state: &'static State,
}

impl<'py> Thread<'py> {
    #[inline]
    pub fn get(py: Python<'py>) -> Self {
        let state = State::existing().unwrap_or_else(State::create);
        Self { py, state }
    }

    /// Calls the core, which releases the interpreter if it has to wait. `call` runs no Python code.
    #[inline(always)]
    pub fn core<R>(self, call: impl FnOnce() -> R) -> R {
        let before = self.is_in_core.replace(true);
        let result = call();
        self.is_in_core.set(before);
        result
    }

    /// As [`core`](Self::core), with a failure as its exception. If Ctrl-C interrupts a wait and
    /// its handler raises nothing, the call is made again.
    #[inline(always)]
    pub fn try_core<R>(self, mut call: impl FnMut() -> jungle_stm::Result<R>) -> PyResult<R> {
        loop {
            match self.core(&mut call) {
                Ok(value) => return Ok(value),
                Err(Error::Conflict) if self.was_interrupted.take() => self.py.check_signals()?,
                Err(error) => return Err(self.exception(error)),
            }
        }
    }

    /// Calls the core with the interpreter released throughout.
    ///
    /// The thread may be inside a call of the core already, if an action of C code has called back
    /// into Python. With a bare `Python::detach`, a wait would then release the interpreter twice.
    pub fn detach<R: Ungil>(self, call: impl FnOnce() -> R + Ungil) -> R {
        let before = self.is_in_core.replace(false);
        let result = self.py.detach(call);
        self.is_in_core.set(before);
        result
    }
}

impl Deref for Thread<'_> {
    type Target = State;

    #[inline(always)]
    fn deref(&self) -> &State {
        self.state
    }
}
