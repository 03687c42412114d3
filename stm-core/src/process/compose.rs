//! Running, blocking and choosing: the retry loop, `retry` and `or_else`.

use super::handle::{Handle, start, start_alternative};
use super::runtime::Runtime;
use super::thread::Thread;
use crate::engine::{Protocol, Watch};
use crate::hardware::{Hardware, os};
use crate::{Error, Result};
use std::task::Waker;
use std::time::Duration;

/// Aborts a level if its body panics.
struct AbortOnUnwind(Handle);

impl Drop for AbortOnUnwind {
    fn drop(&mut self) {
        self.0.abort_with_inner();
    }
}

impl Handle {
    /// Aborts this level, and first any that were left open inside it.
    pub fn abort_with_inner(self) {
        while self.abort() == Err(Error::InnerOpen) {
            _ = super::current().map(Self::abort);
        }
    }
}

/// Runs `body` in the levels that `begin` starts, until one ends otherwise than by a conflict.
#[inline(always)]
fn attempt<T>(
    begin: impl Fn() -> Result<Handle>,
    mut body: impl FnMut(Handle) -> Result<T>,
) -> Result<T> {
    loop {
        let handle = begin()?;
        let guard = AbortOnUnwind(handle);
        let error = match body(handle) {
            Ok(value) => match handle.commit() {
                Ok(()) => {
                    std::mem::forget(guard);
                    return Ok(value);
                }
                Err(error) => error,
            },
            // The transaction knows best: the body may pass up what an inner level was told.
            Err(error) => handle.status().err().unwrap_or(error),
        };
        drop(guard);
        if error != Error::Conflict {
            return Err(error);
        }
    }
}

/// Runs `body` as a transaction, again after each conflict, and commits it if it returns `Ok`.
///
/// An error or a panic aborts the transaction and is passed on.
#[inline]
pub fn run<T>(body: impl FnMut(Handle) -> Result<T>) -> Result<T> {
    attempt(start, body)
}

/// Runs `first`. If that retries, discards its writes and runs `second`. If that retries too, the
/// transaction waits for a change to anything that either has read.
pub fn or_else<T>(
    handle: Handle,
    first: impl FnMut(Handle) -> Result<T>,
    second: impl FnMut(Handle) -> Result<T>,
) -> Result<T> {
    handle.status()?;
    match attempt(|| start_alternative(handle), first) {
        Err(Error::Retry) => run(second),
        result => result,
    }
}

/// A waker that may be woken in the middle of another thread's commit.
pub struct QuietWaker(Waker);

impl QuietWaker {
    /// Vouches for a waker.
    ///
    /// # Safety
    ///
    /// Waking and dropping it neither panic nor call Jungle.
    pub unsafe fn new(waker: Waker) -> Self {
        Self(waker)
    }
}

/// A transaction's wait for a change to a word that it read.
///
/// Drop it outside any transaction other than the doomed one that it came from.
pub struct Suspension {
    runtime: &'static Runtime,
    global_lock: bool,
    watch: Option<Watch<Hardware>>,
    deadline: Option<u64>,
}

// SAFETY: the runtime's engines are shared between threads, and a watch is tied to none.
unsafe impl Send for Suspension {}
// SAFETY: as above; shared access only loads an atomic.
unsafe impl Sync for Suspension {}

impl Suspension {
    /// Whether a word has changed.
    pub fn has_changed(&self) -> bool {
        self.watch.as_ref().is_some_and(Watch::is_raised)
    }

    /// How long until the timeout, if there is one.
    pub fn time_left(&self) -> Option<Duration> {
        self.deadline
            .map(|deadline| Duration::from_nanos(deadline.saturating_sub(os::now())))
    }

    /// Sleeps, for `at_most` if given, and returns whether the transaction should run again: a word
    /// has changed, or the timeout has passed, which the next retry will then report.
    ///
    /// A suspension that has a waker is not woken here.
    pub fn wait(&self, at_most: Option<Duration>) -> bool {
        let limit = at_most.map(|time| os::now().saturating_add(nanoseconds(time)));
        let until = self.deadline.into_iter().chain(limit).min();
        self.watch
            .as_ref()
            .is_some_and(|watch| watch.wait(self.runtime.records.platform(), until))
            || self.time_left() == Some(Duration::ZERO)
    }
}

impl Drop for Suspension {
    fn drop(&mut self) {
        if let Some(watch) = self.watch.take() {
            let unwatch = || self.runtime.engine(self.global_lock).unwatch(watch);
            match Thread::peek(self.runtime) {
                Some(thread) => thread.excluding_handlers(unwatch),
                None => unwatch(),
            }
        }
    }
}

fn nanoseconds(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}

impl Handle {
    /// Sleeps until a word that the transaction has read changes, and returns a conflict, so that
    /// it runs again. Within the first alternative of [`or_else`], returns [`Error::Retry`].
    ///
    /// With a timeout, returns [`Error::Timeout`] once that much time has passed since the
    /// transaction first slept, however often it has run since.
    pub fn retry(self, timeout: Option<Duration>) -> Error {
        let waited = self.suspend(timeout, None).and_then(|suspension| {
            suspension.wait(None);
            let changed = suspension.has_changed();
            drop(suspension);
            self.with(|transaction| {
                if changed {
                    transaction.tx.status()
                } else {
                    Err(transaction.tx.time_out())
                }
            })
        });
        waited.err().unwrap_or(Error::Conflict)
    }

    /// The first half of [`retry`](Self::retry), for callers that wait in their own way.
    ///
    /// On success the whole transaction is doomed by a conflict and holds nothing, and memory that
    /// it found may be freed. End it, wait, and run it again. A waker is woken by the thread that
    /// changes a word.
    pub fn suspend(
        self,
        timeout: Option<Duration>,
        waker: Option<QuietWaker>,
    ) -> Result<Suspension> {
        self.with(|transaction| {
            transaction.has_extras = true;
            transaction.timeout = transaction
                .timeout
                .into_iter()
                .chain(timeout.map(nanoseconds))
                .min();
            // SAFETY: each address came with a promise.
            let watch = unsafe {
                transaction
                    .tx
                    .retry(transaction.engine(), waker.map(|waker| waker.0))
            }?;
            transaction.reclaimer.unpin();
            transaction.reclaimer.lasting.release();
            let now = os::now();
            let deadline = transaction.timeout.map(|timeout| {
                transaction
                    .waiting_since
                    .get_or_insert(now)
                    .saturating_add(timeout)
            });
            let global_lock = transaction.mode & super::settings::GLOBAL_LOCK != 0;
            let suspension = Suspension {
                runtime: transaction.runtime,
                global_lock,
                watch: Some(watch),
                deadline,
            };
            match deadline {
                Some(deadline) if now >= deadline => Err(transaction.tx.time_out()),
                _ => Ok(suspension),
            }
        })
    }
}
