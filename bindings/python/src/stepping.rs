//! Transactions that are stepped by hand. Each has its own thread of control, and so its own ledger.

use crate::ledger::Ledger;
use crate::lock;
use crate::thread::Thread;
use jungle_stm::raw::{self, Detached, Handle};
use jungle_stm::{Error, Result};
use pyo3::{PyTraverseError, PyVisit};
use std::mem::swap;
use std::sync::{Arc, Mutex};

struct Stepper {
    control: Detached,
    ledger: Ledger,
}

/// Empty once the transaction has ended, and during each step.
pub struct Stepped(Mutex<Option<Stepper>>);

impl Stepped {
    /// Starts a transaction, which is closed at the latest when the calling thread exits.
    pub fn start(thread: Thread<'_>) -> Result<(Handle, Arc<Self>)> {
        let (mut control, ledger) = (Detached::new()?, Ledger::default());
        let handle = control.enter(raw::start)??;
        let this = Arc::new(Self(Mutex::new(Some(Stepper { control, ledger }))));
        thread.stepped.borrow_mut().add(&this)?;
        Ok((handle, this))
    }

    pub fn is_open(&self) -> bool {
        lock(&self.0).is_some()
    }

    /// Runs `step`, which runs no Python code, with this transaction in place of the thread's own.
    pub fn enter<R>(&self, thread: Thread<'_>, step: impl FnOnce() -> R) -> Result<R> {
        let mut stepper = lock(&self.0).take().ok_or(Error::EndedHandle)?;
        swap(&mut stepper.ledger, &mut thread.ledger.borrow_mut());
        let result = thread.core(|| stepper.control.enter(step));
        swap(&mut stepper.ledger, &mut thread.ledger.borrow_mut());
        *lock(&self.0) = Some(stepper);
        result
    }

    /// Aborts the transaction if it is still open, and releases what it has touched.
    pub fn close(&self, thread: Thread<'_>) {
        let stepper = lock(&self.0).take();
        if let Some(Stepper { control, ledger }) = stepper {
            thread.core(|| drop(control));
            ledger.close(thread);
        }
    }

    pub fn traverse(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        // A transaction that another thread is using is not garbage.
        match self.0.try_lock().as_deref() {
            Ok(Some(stepper)) => stepper.ledger.traverse(visit),
            _ => Ok(()),
        }
    }
}
