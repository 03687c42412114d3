//! Handles: starting and ending transactions.

use super::thread::Thread;
use super::transaction::{Ended, Hook, NO_HANDLE, Outcome, SERIAL_BITS, Transaction, token};
use crate::{Error, Result};
use std::marker::PhantomData;

/// One level of the calling thread's transaction.
///
/// A handle is a number, which every call checks. One that has ended, or belongs to another thread,
/// gives an error. While an inner level is open, accesses through an outer handle belong to the
/// inner level.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Handle(usize, PhantomData<*const ()>);

/// Starts a transaction, or nests one in the thread's open transaction.
///
/// It must be ended by one [`Handle::commit`] or [`Handle::abort`].
#[inline(always)]
pub fn start() -> Result<Handle> {
    try_start().map_or_else(start_slowly, Ok)
}

/// The inline part of [`start`], for an outermost transaction. It changes nothing if it fails.
#[doc(hidden)]
#[inline(always)]
pub fn try_start() -> Option<Handle> {
    let thread = Thread::existing()?;
    // SAFETY: this is the thread, and the reference ends with the call.
    unsafe { thread.transaction() }
        .try_begin(thread)
        .map(Handle::from_raw)
}

/// The rest of [`start`].
#[doc(hidden)]
#[cold]
#[inline(never)]
pub fn start_slowly() -> Result<Handle> {
    let thread = Thread::get()?;
    // SAFETY: this is the thread, and no reference lives while destructors run in between.
    unsafe {
        if thread.is_idle() && thread.transaction().is_tick_due() {
            thread.transaction().tick(thread);
            thread.runtime.dump.destroy_ready(Some(thread));
        }
        let transaction = thread.transaction();
        match transaction.handle {
            NO_HANDLE => transaction.begin(thread).map(Handle::from_raw),
            _ => transaction.begin_inner(false).map(Handle::from_raw),
        }
    }
}

/// Nests a level in which [`Handle::retry`] fails with [`Error::Retry`] instead of sleeping.
pub fn start_alternative(outer: Handle) -> Result<Handle> {
    outer
        .with(|transaction| transaction.begin_inner(true))
        .map(Handle::from_raw)
}

/// The innermost open level of the calling thread's transaction.
#[inline]
pub fn current() -> Option<Handle> {
    // SAFETY: this is the thread, and the reference ends here.
    let handle = unsafe { Thread::get().ok()?.transaction() }.handle;
    (handle != NO_HANDLE).then(|| Handle::from_raw(handle))
}

impl Handle {
    /// The handle as a number other than 0.
    #[inline(always)]
    pub fn into_raw(self) -> usize {
        self.0
    }

    /// The inverse of [`into_raw`](Self::into_raw). Any other number gives errors when used.
    #[inline(always)]
    pub fn from_raw(raw: usize) -> Self {
        Self(raw, PhantomData)
    }

    /// The thread's state, if this is its innermost level.
    #[inline(always)]
    pub(super) fn innermost(self) -> Option<&'static Thread> {
        // SAFETY: this is the thread, and the reference ends here.
        Thread::existing().filter(
            |thread| unsafe { thread.transaction() }.handle == self.0 && self.0 != NO_HANDLE,
        )
    }

    /// The thread's state, if this is its innermost level and is on the fast path.
    #[inline(always)]
    pub(super) fn fast(self) -> Option<&'static Thread> {
        // SAFETY: this is the thread, and the reference ends here.
        Thread::existing().filter(|thread| unsafe { thread.transaction() }.tx.admits(token(self.0)))
    }

    /// The thread's state if this is any of its open levels, and whether it is the innermost.
    #[cold]
    fn locate(self) -> Result<(&'static Thread, bool)> {
        if self.0 == 0 {
            return Err(Error::NullHandle);
        }
        let thread = Thread::get()?;
        // SAFETY: this is the thread, and the reference ends here.
        let transaction = unsafe { thread.transaction() };
        if self.0 >> SERIAL_BITS != std::ptr::from_ref(thread).addr() {
            Err(Error::WrongThread)
        } else if transaction.handle == self.0 {
            Ok((thread, true))
        } else if transaction
            .frames
            .iter()
            .any(|frame| frame.outer_handle == self.0)
        {
            Ok((thread, false))
        } else {
            Err(Error::EndedHandle)
        }
    }

    /// Runs `action`, which runs none of the user's code, on the open transaction.
    #[inline(always)]
    pub(super) fn with<R>(self, action: impl FnOnce(&mut Transaction) -> Result<R>) -> Result<R> {
        let thread = match self.innermost() {
            Some(thread) => thread,
            None => self.locate()?.0,
        };
        // SAFETY: this is the thread, and the reference ends with the action.
        action(unsafe { thread.transaction() })
    }

    /// Ends this level. If that fails, it is aborted, unless the handle itself is the error.
    ///
    /// An inner commit only merges into the level around it.
    #[inline(always)]
    pub fn commit(self) -> Result<()> {
        match self.try_commit() {
            true => Ok(()),
            false => self.commit_in_general(),
        }
    }

    /// The inline part of [`commit`](Self::commit), which changes nothing if it fails.
    #[doc(hidden)]
    #[inline(always)]
    pub fn try_commit(self) -> bool {
        self.fast().is_some_and(|thread| {
            // SAFETY: this is the thread, no user code runs, and each address came with a promise.
            unsafe {
                let transaction = thread.transaction();
                !(transaction.has_extras | transaction.has_heap) && transaction.try_commit(thread)
            }
        })
    }

    /// The rest of [`commit`](Self::commit).
    #[doc(hidden)]
    #[inline(never)]
    pub fn commit_in_general(self) -> Result<()> {
        let Some(thread) = self.innermost() else {
            return self.end(true);
        };
        // SAFETY: this is the thread, the reference ends before any destructor runs, and each address
        // came with a promise.
        let (result, has_garbage) = unsafe {
            match thread.transaction() {
                transaction if transaction.has_extras => return self.end(true),
                transaction => transaction.commit_plainly(thread),
            }
        };
        if has_garbage {
            thread.runtime.dump.destroy_ready(Some(thread));
        }
        result
    }

    /// Ends this level and discards its writes, allocations and frees.
    pub fn abort(self) -> Result<()> {
        self.end(false)
    }

    #[inline(never)]
    fn end(self, commit: bool) -> Result<()> {
        let thread = match self
            .innermost()
            .map_or_else(|| self.locate(), |thread| Ok((thread, true)))?
        {
            (thread, true) => thread,
            (_, false) => return Err(Error::InnerOpen),
        };
        // SAFETY: this is the thread, and the reference ends before the hooks run.
        let Ended {
            result,
            outcome,
            hooks,
            has_garbage,
        } = unsafe { thread.transaction().end(thread, commit) };
        if !hooks.is_empty() {
            run_hooks(thread, hooks, outcome);
        }
        if has_garbage {
            thread.runtime.dump.destroy_ready(Some(thread));
        }
        result
    }

    /// Why this transaction cannot commit, if that is already known.
    #[inline]
    pub fn status(self) -> Result<()> {
        self.with(|transaction| transaction.tx.status())
    }

    /// How many levels are open.
    pub fn depth(self) -> Result<usize> {
        self.with(|transaction| Ok(transaction.tx.depth()))
    }

    /// Makes the innermost level fail with `error` from now on, unless it has failed already.
    /// Returns its status.
    pub fn fail(self, error: Error) -> Error {
        self.with(|transaction| Ok(transaction.tx.fail_with(error)))
            .unwrap_or_else(|error| error)
    }

    /// Dooms all open levels as a conflict of the outermost would, so that aborting them counts
    /// towards the starvation guard. For code that can only run the outermost level again.
    #[doc(hidden)]
    pub fn conflict_outermost(self) -> Result<()> {
        self.with(|transaction| {
            transaction.tx.conflict_outermost();
            Ok(())
        })
    }

    /// Names the transaction in the [conflict report](crate::conflict_report).
    pub fn set_name(self, name: &str) -> Result<()> {
        self.with(|transaction| {
            transaction.name.clear();
            transaction.name.try_reserve(name.len())?;
            transaction.name.push_str(name);
            transaction.has_extras = true;
            Ok(())
        })
    }

    /// Calls a hook once the outcome is final: in the order given after the outermost commit, or
    /// in reverse order after this level or one around it aborts. The hook may run transactions.
    ///
    /// # Safety
    ///
    /// It is safe to call the hook once on this thread.
    #[inline]
    pub unsafe fn on_end(self, hook: Hook) -> Result<()> {
        self.with(|transaction| {
            transaction
                .hooks
                .try_reserve(1)
                .map_err(|error| transaction.tx.fail_with(error.into()))?;
            transaction.hooks.push(hook);
            transaction.has_extras = true;
            Ok(())
        })
    }

    /// Makes sure that the transaction will not conflict, so that it can do I/O. Other threads'
    /// writes wait until it ends. Its own are still buffered, and an abort still discards them.
    pub fn make_irrevocable(self) -> Result<()> {
        self.with(|transaction| {
            if transaction.host.is_some() {
                return Err(Error::WouldDeadlock);
            }
            let result = transaction.tx.make_irrevocable(transaction.engine());
            transaction.keep_visible();
            result
        })
    }

    /// Whether the transaction can no longer conflict.
    pub fn is_irrevocable(self) -> Result<bool> {
        self.with(|transaction| Ok(transaction.tx.is_irrevocable()))
    }

    /// Writes the buffer back for good and keeps all other transactions out until this one ends,
    /// so that it may run code with plain loads and stores. Plain loads of other threads see those
    /// stores at once. An abort undoes only the writes made through the handle from here on.
    ///
    /// # Safety
    ///
    /// If the transaction aborts, nothing that the abort frees was reachable from what it has stored.
    #[doc(hidden)]
    pub unsafe fn make_serial(self) -> Result<()> {
        self.with(|transaction| {
            if transaction.host.is_some() {
                return Err(Error::WouldDeadlock);
            }
            transaction.has_extras = true;
            transaction
                .runtime
                .settings
                .expect_serial(transaction.runtime);
            // SAFETY: each address came with a promise.
            unsafe { transaction.tx.make_serial(transaction.engine()) }
        })
    }
}

fn run_hooks(thread: &Thread, mut hooks: Vec<Hook>, outcome: Outcome) {
    if outcome == Outcome::Aborted {
        hooks.reverse();
    }
    // Every hook is called, also after one has panicked. The first panic is then passed on.
    let mut first_panic = None;
    for hook in hooks.drain(..) {
        // SAFETY: the promise made to `on_end`.
        let called = std::panic::catch_unwind(|| unsafe { (hook.call)(hook.data, outcome) });
        first_panic = first_panic.or(called.err());
    }
    if let Some(panic) = first_panic.filter(|_| !std::thread::panicking()) {
        std::panic::resume_unwind(panic);
    }
    // SAFETY: this is the thread, and the hooks are done.
    let own = &mut unsafe { thread.transaction() }.hooks;
    if own.capacity() == 0 && hooks.capacity() <= 4096 {
        *own = hooks;
    }
}
