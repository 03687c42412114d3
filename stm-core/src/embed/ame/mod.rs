//! Automatic Mutual Exclusion: asynchronous method calls, each a chain of atomic fragments.
//!
//! A call is its next [`Step`], and each step returns the one after it. A fragment runs as the
//! first alternative of an `or_else`, so any `retry` in it comes back to the runtime instead of
//! sleeping. The runtime then suspends the transaction and puts the call aside until a word that
//! it read changes: a blocked call holds no thread.
//!
//! The thread that calls [`run`] runs no step. It starts workers as they are needed, keeps the
//! timeouts, and notices the end: all calls done, one failed, or all blocked.

mod failure;
mod pool;
mod state;
mod worker;

pub use failure::{Deadlock, RunError};

use crate::raw::{self, Handle, Hook, Outcome};
use crate::{Error, Result};
use pool::Pool;
use state::Stop;
use std::borrow::Cow;
use std::num::NonZeroUsize;
use std::sync::Arc;

/// What a step returns: the rest of its method, or why the method has failed.
pub type StepResult<E> = Result<Step<E>, Fault<E>>;

/// The body of an atomic fragment. It runs again after each conflict and each wait.
pub type Fragment<E> = Box<dyn FnMut(Handle, &Spawner<E>) -> StepResult<E> + Send>;

/// Code that runs once, outside any transaction.
pub type Unprotected<E> = Box<dyn FnOnce(&Spawner<E>) -> StepResult<E> + Send>;

/// What a method does next.
pub enum Step<E> {
    /// Nothing: it has returned.
    Done,
    /// An atomic fragment. The step that it returns is dropped unless it commits.
    Atomic(Fragment<E>),
    /// Unprotected code, which may block without keeping other calls from running.
    Unprotected(Unprotected<E>),
}

/// Why a step did not finish. In a fragment that is doomed or has retried, neither counts.
#[derive(Debug)]
pub enum Fault<E> {
    /// What an operation of Jungle returned.
    Stm(Error),
    /// The method's own error.
    Method(E),
}

impl<E> From<Error> for Fault<E> {
    fn from(error: Error) -> Self {
        Self::Stm(error)
    }
}

/// An asynchronous method call.
pub struct Call<E> {
    /// Its name in errors, deadlock reports and the conflict report. It may be empty.
    pub name: Cow<'static, str>,
    /// Its first step.
    pub step: Step<E>,
}

/// How a program is run.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// How many fragments may run at once. By default, one for each processor.
    pub threads: Option<NonZeroUsize>,
    /// How many further threads may be in unprotected code at once.
    pub unprotected_threads: NonZeroUsize,
    /// Whether to wait for other threads when all calls are blocked, and not report a deadlock.
    pub wait_for_outside: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            threads: None,
            unprotected_threads: const { NonZeroUsize::new(512).unwrap() },
            wait_for_outside: false,
        }
    }
}

/// What an interpreter adds to a run. `()` adds nothing.
pub trait Host<E>: Sync {
    /// Whether [`poll`](Self::poll) is to be called.
    const POLLS: bool = false;

    /// Is called about every 50 ms on the thread that called [`run`]. An error stops the run.
    fn poll(&self) -> Result<(), E> {
        Ok(())
    }

    /// Wraps the whole life of a worker thread. It must call `work` once. While a worker waits for
    /// work it is inside [`blocking`](crate::hardware::blocking), as the calling thread is.
    fn around_worker(&self, work: &mut dyn FnMut()) {
        work();
    }

    /// Is called on a worker after each attempt at a fragment, outside any transaction.
    fn after_attempt(&self) {}
}

impl<E> Host<E> for () {}

/// A step's access to its run. A clone may be kept and sent, also beyond the end of the run.
pub struct Spawner<E>(Arc<Pool<E>>);

impl<E> Clone for Spawner<E> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<E: Send + 'static> Spawner<E> {
    /// Makes an asynchronous call. Inside a transaction it starts when that commits, and is
    /// dropped if the innermost level or one around it aborts. A run that has ended drops it too.
    pub fn spawn(&self, call: Call<E>) -> Result<()> {
        unsafe fn start<E: Send + 'static>([pending, _]: [usize; 2], outcome: Outcome) {
            let pending = std::ptr::with_exposed_provenance_mut::<(Spawner<E>, Call<E>)>(pending);
            // SAFETY: `spawn` made this box for the hook, which is called once.
            let (spawner, call) = *unsafe { Box::from_raw(pending) };
            if outcome == Outcome::Committed {
                spawner.0.submit(call);
            }
        }
        let Some(handle) = raw::current() else {
            self.0.submit(call);
            return Ok(());
        };
        let pending = Box::into_raw(Box::new((self.clone(), call)));
        let (call, data) = (start::<E>, [pending.expose_provenance(), 0]);
        // SAFETY: the hook owns the box, unless it is refused.
        unsafe {
            handle
                .on_end(Hook { call, data })
                .inspect_err(|_| drop(Box::from_raw(pending)))
        }
    }

    /// Stops the run with [`RunError::Interrupted`], unless it has ended.
    pub fn interrupt(&self, reason: E) {
        self.0.stop(Stop::Error(RunError::Interrupted(reason)));
    }
}

/// Runs `main` and all calls that come from it, and returns when they are done.
///
/// The first failure, panic or interruption stops the run: steps that are running finish, no
/// further one starts, and the failure or panic is passed on. In any case every worker has exited,
/// and every step that was handed to the run has been dropped, when this returns.
pub fn run<E: Send + 'static>(
    options: Options,
    host: &impl Host<E>,
    main: Call<E>,
) -> Result<(), RunError<E>> {
    if raw::current().is_some() {
        return Err(RunError::NotStarted(Error::InTransaction));
    }
    let spawner = Spawner(Arc::new(Pool::new(options)));
    spawner.0.submit(main);
    std::thread::scope(|scope| {
        let mut workers = Vec::new();
        let mut start_worker = || {
            let work = || {
                let work = || host.around_worker(&mut || worker::work(&spawner, host));
                spawner.0.catch(work);
            };
            let builder = std::thread::Builder::new().name("jungle-ame".into());
            let worker = builder.spawn_scoped(scope, work);
            worker.map(|worker| workers.push(worker)).is_ok()
        };
        spawner
            .0
            .catch(|| spawner.0.supervise(host, &mut start_worker));
        // Joining also waits for the threads' exit hooks, which hand in their garbage.
        crate::hardware::blocking(|| workers.drain(..).for_each(|worker| _ = worker.join()));
    });
    match spawner.0.close() {
        Stop::Finished => Ok(()),
        Stop::Error(error) => Err(error),
        Stop::Panic(panic) => std::panic::resume_unwind(panic),
    }
}
