//! Automatic Mutual Exclusion on the core's runtime. `jungle_stm.ame` turns methods into steps.
//!
//! A worker is attached to the interpreter only while it runs Python code.

use crate::errors::{self, exception};
use crate::thread::Thread;
use jungle_stm::Error;
use jungle_stm::embed::ame::{
    self, Call, Fault, Host, Options, RunError, Spawner, Step, StepResult,
};
use pyo3::prelude::*;
use std::num::NonZeroUsize;

/// Whether a step is an atomic fragment, and a function that runs it and returns the next, if any.
type PyStep = (bool, Py<PyAny>);

fn call_step(
    thread: Thread<'_>,
    function: &Py<PyAny>,
    spawner: &Spawner<PyErr>,
) -> StepResult<PyErr> {
    thread.spawner.replace(Some(spawner.clone()));
    let next = function
        .bind(thread.py)
        .call0()
        .and_then(|next| next.extract::<Option<PyStep>>());
    thread.spawner.take();
    Ok(next.map_err(Fault::Method)?.map_or(Step::Done, into_step))
}

/// Runs a step, unless the interpreter is shutting down.
fn attached(step: impl FnOnce(Thread<'_>) -> StepResult<PyErr>) -> StepResult<PyErr> {
    Python::try_attach(|py| step(Thread::get(py))).unwrap_or(Err(Error::Cancelled.into()))
}

fn into_step((is_atomic, function): PyStep) -> Step<PyErr> {
    if !is_atomic {
        return Step::Unprotected(Box::new(move |spawner| {
            attached(|thread| call_step(thread, &function, spawner))
        }));
    }
    // What a blocked fragment has read stays alive, as it does during `retry`.
    let mut awaited = Vec::new();
    Step::Atomic(Box::new(move |handle, spawner| {
        attached(|thread| {
            let next = call_step(thread, &function, spawner);
            let mut ledger = thread.ledger.borrow_mut();
            let touched = match handle.status() {
                Err(Error::Retry) => ledger.objects(thread.py),
                _ => Vec::new(),
            };
            ledger.adopt(std::mem::replace(&mut awaited, touched));
            next
        })
    }))
}

struct Interpreter;

impl Host<PyErr> for Interpreter {
    const POLLS: bool = true;

    fn poll(&self) -> PyResult<()> {
        Python::try_attach(|py| py.check_signals()).unwrap_or(Ok(()))
    }

    /// Gives the worker one thread state for its whole life.
    fn around_worker(&self, work: &mut dyn FnMut()) {
        struct Work<'a>(&'a mut dyn FnMut());
        // SAFETY: `detach` calls its argument on this thread, and the work holds no `Python` token.
        unsafe impl Send for Work<'_> {}
        impl Work<'_> {
            fn run(self) {
                self.0();
            }
        }
        let work = Work(work);
        Python::try_attach(|py| py.detach(|| work.run()));
    }

    fn after_attempt(&self) {
        Python::try_attach(|py| {
            if let Err(error) = Thread::get(py).finish() {
                error.write_unraisable(py, None);
            }
        });
    }
}

#[pyfunction]
pub fn ame_run(
    py: Python<'_>,
    name: String,
    step: PyStep,
    threads: Option<NonZeroUsize>,
    wait_for_outside: bool,
) -> PyResult<()> {
    let thread = Thread::get(py);
    thread.current()?;
    let options = Options {
        threads,
        wait_for_outside,
        ..Options::default()
    };
    let main = Call {
        name: name.into(),
        step: into_step(step),
    };
    thread
        .detach(|| ame::run(options, &Interpreter, main))
        .map_err(|failure| match failure {
            RunError::Method { error, .. } | RunError::Interrupted(error) => error,
            RunError::Transaction { error, .. } | RunError::NotStarted(error) => {
                exception(py, error)
            }
            RunError::Deadlock(deadlock) => {
                errors::named(py, "DeadlockError", deadlock.to_string())
            }
            other => errors::named(py, "Error", other.to_string()),
        })
}

#[pyfunction]
pub fn ame_spawn(py: Python<'_>, name: String, step: PyStep) -> PyResult<()> {
    let thread = Thread::get(py);
    let Some(spawner) = thread.spawner.borrow().clone() else {
        let message = "spawn() needs a run; call it from a method under ame.run()";
        return Err(errors::named(py, "NoMethodError", message));
    };
    let call = Call {
        name: name.into(),
        step: into_step(step),
    };
    // Outside a transaction this takes the pool's mutex.
    let spawned = match thread.current()? {
        Some(_) => spawner.spawn(call),
        None => thread.detach(|| spawner.spawn(call)),
    };
    spawned.map_err(|error| exception(py, error))
}
