//! A worker thread: running one step after another.

use super::pool::Pool;
use super::state::{Stop, Task};
use super::{Fault, Fragment, Host, RunError, Spawner, Step, StepResult, Unprotected};
use crate::Error;
use crate::raw::{self, Handle};
use std::sync::{Arc, Weak};
use std::task::{Wake, Waker};

/// Makes a blocked task ready.
struct Wakeup<E> {
    pool: Weak<Pool<E>>,
    task: u64,
}

impl<E: Send + 'static> Wake for Wakeup<E> {
    fn wake(self: Arc<Self>) {
        if let Some(pool) = self.pool.upgrade() {
            pool.wake(self.task);
        }
    }
}

/// Aborts whatever transaction a step has left open, and returns whether there was one.
fn abort_leftovers() -> bool {
    let was_open = raw::current().is_some();
    while let Some(handle) = raw::current() {
        _ = handle.abort();
    }
    was_open
}

/// Aborts the thread's transaction if a step panics.
struct AbortOnUnwind;

impl Drop for AbortOnUnwind {
    fn drop(&mut self) {
        abort_leftovers();
    }
}

pub fn work<E: Send + 'static>(spawner: &Spawner<E>, host: &impl Host<E>) {
    let mut last = None;
    while let Some((lane, task)) = spawner.0.exchange(last) {
        last = Some((lane, advance(spawner, host, task)));
    }
}

/// Runs a task's step, and returns the task unless its method has ended.
fn advance<E: Send + 'static>(
    spawner: &Spawner<E>,
    host: &impl Host<E>,
    mut task: Task<E>,
) -> Option<Task<E>> {
    task.suspension = None;
    let next = match std::mem::replace(&mut task.call.step, Step::Done) {
        Step::Done => Ok(Step::Done),
        Step::Atomic(fragment) => run_fragment(spawner, host, &mut task, fragment),
        Step::Unprotected(code) => run_unprotected(spawner, code),
    };
    let name = || task.call.name.to_string();
    let error = match next {
        Ok(Step::Done) => return None,
        Ok(step) => {
            task.call.step = step;
            return Some(task);
        }
        Err(Fault::Method(error)) => RunError::Method {
            name: name(),
            error,
        },
        Err(Fault::Stm(error)) => RunError::Transaction {
            name: name(),
            error,
        },
    };
    spawner.0.stop(Stop::Error(error));
    None
}

fn run_unprotected<E>(spawner: &Spawner<E>, code: Unprotected<E>) -> StepResult<E> {
    let _guard = AbortOnUnwind;
    let next = code(spawner);
    match abort_leftovers() {
        true => next.and(Err(Error::InnerOpen.into())),
        false => next,
    }
}

/// Runs a fragment until it commits or fails. If it blocks instead, or the run stops, it is itself
/// the next step.
fn run_fragment<E: Send + 'static>(
    spawner: &Spawner<E>,
    host: &impl Host<E>,
    task: &mut Task<E>,
    mut fragment: Fragment<E>,
) -> StepResult<E> {
    let _guard = AbortOnUnwind;
    while task.suspension.is_none() && !spawner.0.has_stopped() {
        let handle = raw::start()?;
        let attempt = attempt(spawner, task, &mut fragment, handle);
        task.waiting_since = handle.swap_waiting_since(None).unwrap_or_default();
        let ended = match attempt {
            Ok(next) => handle.commit().map(|()| next).map_err(Fault::Stm),
            failed => failed,
        };
        abort_leftovers();
        host.after_attempt();
        if !matches!(ended, Err(Fault::Stm(error)) if error.is_conflict()) {
            task.waiting_since = None;
            return ended;
        }
    }
    Ok(Step::Atomic(fragment))
}

/// Runs a fragment once, in an alternative of the open transaction.
fn attempt<E: Send + 'static>(
    spawner: &Spawner<E>,
    task: &mut Task<E>,
    fragment: &mut Fragment<E>,
    handle: Handle,
) -> StepResult<E> {
    if !task.call.name.is_empty() {
        handle.set_name(&task.call.name)?;
    }
    handle.swap_waiting_since(task.waiting_since)?;
    let alternative = raw::start_alternative(handle)?;
    match (fragment(alternative, spawner), alternative.status()) {
        (Ok(next), Ok(())) => return Ok(alternative.commit().map(|()| next)?),
        (Err(fault), Ok(()) | Err(Error::Cancelled)) => return Err(fault),
        (_, Err(Error::Retry)) => {}
        // The transaction knows best: the fragment may have swallowed or wrapped a conflict.
        (_, Err(error)) => return Err(error.into()),
    }
    alternative.abort_with_inner();
    let wakeup = Wakeup {
        pool: Arc::downgrade(&spawner.0),
        task: task.id,
    };
    // SAFETY: waking only moves the task to the pool's ready queue.
    let waker = unsafe { raw::QuietWaker::new(Waker::from(Arc::new(wakeup))) };
    task.suspension = Some(handle.suspend(None, Some(waker))?);
    Err(Error::Conflict.into())
}
