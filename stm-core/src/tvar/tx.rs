//! Running transactions, and composing them.

use super::{boxed, this_thread};
use crate::raw::{self, Handle, Hook, Outcome};
use crate::{Error, Result};
use std::fmt;
use std::time::Duration;

/// An open transaction: the proof that protected data may be used.
///
/// It cannot leave its transaction:
///
/// ```compile_fail,E0521
/// let mut kept = None;
/// jungle_stm::atomically(|tx| Ok(kept = Some(tx)));
/// ```
///
/// Or its thread:
///
/// ```compile_fail,E0277
/// let protected = jungle_stm::TVar::new(1);
/// jungle_stm::atomically(|tx| {
///     std::thread::scope(|scope| drop(scope.spawn(|| protected.read(tx))));
///     Ok(())
/// });
/// ```
#[derive(Debug)]
pub struct Tx(Handle);

/// Runs `body` as one transaction, again after each conflict, and commits it if it returns `Ok`.
///
/// An error or a panic aborts the transaction and is passed on. Pass up every error with `?`: a
/// transaction that has met a conflict cannot commit, whatever its body returns. Inside another
/// transaction this nests, and an abort undoes only the inner writes.
#[inline]
pub fn atomically<T>(mut body: impl FnMut(&Tx) -> Result<T>) -> Result<T> {
    raw::run(|handle| body(&Tx(handle)))
}

/// As [`atomically`], for a body with errors of its own. Such an error aborts the transaction and
/// is returned; what it tells was true of one consistent state. [`Abort`] carries any value.
#[inline]
pub fn try_atomically<T, E: From<Error>>(
    mut body: impl FnMut(&Tx) -> Result<T, E>,
) -> Result<T, E> {
    let mut own = None;
    let result = raw::run(|handle| set_aside(&mut own, handle, &mut body));
    bring_back(own, result)
}

/// Runs a body, and keeps its error in `own` if that is what ends the level.
#[inline]
fn set_aside<T, E>(
    own: &mut Option<E>,
    handle: Handle,
    body: &mut impl FnMut(&Tx) -> Result<T, E>,
) -> Result<T> {
    body(&Tx(handle)).map_err(|error| {
        if matches!(handle.status(), Ok(()) | Err(Error::Cancelled)) {
            *own = Some(error);
        }
        handle.fail(Error::Cancelled)
    })
}

#[inline]
fn bring_back<T, E: From<Error>>(own: Option<E>, result: Result<T>) -> Result<T, E> {
    result.map_err(|error| own.unwrap_or_else(|| error.into()))
}

/// An error type for [`try_atomically`] that carries any value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Abort<V> {
    /// The body called [`Tx::abort`] with this value.
    Value(V),
    /// An operation failed.
    Error(Error),
}

impl<V> From<Error> for Abort<V> {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

impl<V: fmt::Display> fmt::Display for Abort<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Value(value) => write!(f, "the transaction was aborted: {value}"),
            Self::Error(error) => error.fmt(f),
        }
    }
}

impl<V: fmt::Debug + fmt::Display> std::error::Error for Abort<V> {}

impl Tx {
    /// The safe interface to a transaction that [`raw`] or the C library has started. If that has
    /// ended, or is another thread's, every operation fails.
    #[inline]
    pub fn from_handle(handle: Handle) -> Self {
        Self(handle)
    }

    /// The same transaction, for the words of [`raw`].
    #[inline]
    pub fn handle(&self) -> Handle {
        self.0
    }

    /// Gives up, sleeps until something that the transaction has read changes, and has it run
    /// again. The result is always an error, to be returned.
    pub fn retry<T>(&self) -> Result<T> {
        Err(self.0.retry(None))
    }

    /// As [`retry`](Self::retry), but the whole transaction fails with [`Error::Timeout`] once this
    /// much time has passed since it first slept, however often it has run since.
    pub fn retry_for<T>(&self, timeout: Duration) -> Result<T> {
        Err(self.0.retry(Some(timeout)))
    }

    /// Does nothing if the condition holds, and else [retries](Self::retry).
    #[inline]
    pub fn block_until(&self, condition: bool) -> Result<()> {
        if condition { Ok(()) } else { self.retry() }
    }

    /// Runs `first`. If that retries, undoes its writes and runs `second`. If that retries too, the
    /// transaction waits for a change to anything that either has read.
    pub fn or_else<T>(
        &self,
        mut first: impl FnMut(&Tx) -> Result<T>,
        mut second: impl FnMut(&Tx) -> Result<T>,
    ) -> Result<T> {
        raw::or_else(
            self.0,
            |handle| first(&Tx(handle)),
            |handle| second(&Tx(handle)),
        )
    }

    /// As [`or_else`](Self::or_else), for alternatives with errors of their own.
    pub fn try_or_else<T, E: From<Error>>(
        &self,
        mut first: impl FnMut(&Tx) -> Result<T, E>,
        mut second: impl FnMut(&Tx) -> Result<T, E>,
    ) -> Result<T, E> {
        let (mut of_first, mut of_second) = (None, None);
        let result = raw::or_else(
            self.0,
            |handle| set_aside(&mut of_first, handle, &mut first),
            |handle| set_aside(&mut of_second, handle, &mut second),
        );
        bring_back(of_first.or(of_second), result)
    }

    /// Aborts the innermost transaction, for which [`try_atomically`] returns the value. The result
    /// is always an error, to be returned; the transaction cannot commit even if it is not.
    pub fn abort<T, V>(&self, value: V) -> Result<T, Abort<V>> {
        match self.0.fail(Error::Cancelled) {
            Error::Cancelled => Err(Abort::Value(value)),
            earlier => Err(Abort::Error(earlier)),
        }
    }

    /// Runs `action` after the outermost transaction has committed. Actions run in order, on this
    /// thread, and may run transactions. A panic in one is passed on once the others have run.
    pub fn on_commit(&self, action: impl FnOnce() + 'static) -> Result<()> {
        self.on_end(|outcome| {
            if outcome == Outcome::Committed {
                action();
            }
        })
    }

    /// Runs `action` after this transaction or one around it has aborted, also by a conflict or to
    /// wait. Actions run in reverse order.
    pub fn on_abort(&self, action: impl FnOnce() + 'static) -> Result<()> {
        self.on_end(|outcome| {
            if outcome == Outcome::Aborted {
                action();
            }
        })
    }

    pub(super) fn on_end<F: FnOnce(Outcome) + 'static>(&self, action: F) -> Result<()> {
        /// A transaction that is stepped by hand may end on another thread than this one.
        struct Local<F>(u64, F);

        unsafe fn call<F: FnOnce(Outcome)>([action, _]: [usize; 2], outcome: Outcome) {
            // SAFETY: `on_end` made this box for the hook, which is called once.
            let local = unsafe { boxed::from_word::<Local<F>>(action) };
            if local.0 != this_thread() {
                std::mem::forget(local);
                panic!("a transaction with actions must end on the thread that added them");
            }
            (local.1)(outcome);
        }
        let action = boxed::to_word(Local(this_thread(), action));
        let (call, data) = (call::<F>, [action, 0]);
        // SAFETY: the hook owns the box, unless it is refused.
        unsafe {
            let hooked = self.0.on_end(Hook { call, data });
            hooked.inspect_err(|_| drop(boxed::from_word::<Local<F>>(action)))
        }
    }

    /// After `Ok` from this the transaction cannot conflict, so it may do I/O; nor can it retry.
    /// Other threads' writes wait until it ends. Its own are still undone by an abort.
    pub fn make_irrevocable(&self) -> Result<()> {
        self.0.make_irrevocable()
    }

    /// Names the transaction in the [conflict report](crate::conflict_report).
    pub fn set_name(&self, name: &str) -> Result<()> {
        self.0.set_name(name)
    }
}
