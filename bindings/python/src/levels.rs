//! Starting and ending the levels of a thread's transaction, also those that the program has let go of.

use crate::errors;
use crate::memory;
use crate::release::in_destructor;
use crate::thread::Thread;
use jungle_stm::raw::{self, Handle};
use jungle_stm::{Error, Result};
use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::sync::Arc;
use std::thread::ThreadId;

/// An open level that `tm_start` began.
pub struct Level {
    handle: Handle,
    /// Shared with the level's `Transaction`. A handle alone would not do, since its number comes
    /// round again.
    token: Arc<()>,
}

impl Level {
    /// Whether its `Transaction` is gone, so that nobody can end it.
    fn is_abandoned(&self) -> bool {
        Arc::strong_count(&self.token) == 1
    }
}

impl Thread<'_> {
    /// Starts a level for `tm_start`. It is abandoned once the token is dropped.
    pub fn start_level(self) -> PyResult<(Handle, Arc<()>)> {
        self.may_allocate()?;
        self.wind_up_at_exit()?;
        self.current()?;
        let handle = self.try_core(|| {
            self.levels.borrow_mut().try_reserve(1)?;
            raw::start()
        })?;
        let token = Arc::new(());
        let level = Level {
            handle,
            token: token.clone(),
        };
        self.levels.borrow_mut().push(level);
        Ok((handle, token))
    }

    /// Whether the level with this token is still open.
    pub fn is_open(self, token: &Arc<()>) -> bool {
        let is_it = |level: &Level| Arc::ptr_eq(token, &level.token);
        self.levels.borrow().iter().rev().any(is_it)
    }

    /// The innermost open level that has not been abandoned.
    #[inline]
    pub fn current(self) -> PyResult<Option<Handle>> {
        if !self.levels.borrow().is_empty() && self.abort_abandoned() {
            self.finish()?;
        }
        Ok(raw::current())
    }

    /// Forgets the levels that have ended, and aborts abandoned ones that have no other inside.
    /// Returns whether there were any of either.
    #[cold]
    fn abort_abandoned(self) -> bool {
        let before = self.levels.borrow().len();
        loop {
            let last =
                (self.levels.borrow().last()).map(|level| (level.handle, level.is_abandoned()));
            match last {
                Some((handle, _)) if handle.depth().is_err() => {}
                Some((handle, true)) if self.core(|| handle.abort()).is_ok() => {}
                _ => return self.levels.borrow().len() != before,
            }
            self.levels.borrow_mut().pop();
        }
    }

    /// Commits a level. One inside an abandoned level is aborted, or its writes would be lost later
    /// with no word of it. The caller must [`finish`](Self::finish).
    #[inline]
    pub fn commit(self, handle: Handle) -> Result<()> {
        if self.levels.borrow().iter().any(Level::is_abandoned) {
            self.abort_abandoned();
            if self.levels.borrow().iter().any(Level::is_abandoned) {
                handle.fail(Error::EndedHandle);
            }
        }
        self.core(|| handle.commit())
    }

    /// The exception for a failed [`commit`](Self::commit), before it is finished.
    #[cold]
    pub fn commit_exception(self, error: Error) -> PyErr {
        if error == Error::EndedHandle && self.levels.borrow().iter().any(Level::is_abandoned) {
            let message = "an enclosing transaction was dropped without tm_commit or tm_abort, so \
                           this one cannot commit; end each transaction before you start the next";
            return errors::named(self.py, "EndedError", message);
        }
        self.exception(error)
    }

    /// Runs the Python code that is due after a level has ended: actions, the wait that `retry`
    /// asked for, and finalizers.
    #[inline]
    pub fn finish(self) -> PyResult<()> {
        if !self.levels.borrow().is_empty() {
            self.abort_abandoned();
        }
        if raw::current().is_some() {
            return self.run_actions();
        }
        self.is_managed.set(false);
        // All is taken first, since that code may run transactions. The ledger outlasts the wait,
        // so that a variable which only weak references lead to can still wake the thread.
        let (ledger, suspension) = (self.ledger.take(), self.suspension.take());
        let cancel_value = self.cancel_value.take();
        let mut result = self.run_actions();
        match (suspension, &result) {
            (Some(suspension), Ok(())) => result = self.sleep(suspension),
            (Some(suspension), Err(_)) => self.give_up(suspension),
            (None, _) => {}
        }
        if self.has_given_up.take() {
            // The core counts a timeout from the first wait until an attempt ends without a
            // conflict. This is that attempt.
            _ = self.core(|| raw::start().map(Handle::abort));
        }
        ledger.close(self);
        drop(cancel_value);
        self.let_waiters_in();
        result
    }

    /// Has the thread's open transactions aborted and its private words published when Python is done
    /// with it. The core would do so too, but only after `Thread.join` has returned.
    pub fn wind_up_at_exit(self) -> PyResult<()> {
        // SAFETY: the thread is attached, and the result is null or a borrowed dictionary.
        let locals =
            unsafe { Bound::from_borrowed_ptr_or_opt(self.py, ffi::PyThreadState_GetDict()) };
        let Some(locals) = locals else {
            return Err(self.exception(Error::OutOfMemory));
        };
        let (locals, key) = (
            locals.cast_into::<PyDict>()?,
            pyo3::intern!(self.py, "jungle_stm"),
        );
        if !locals.contains(key)? {
            locals.set_item(key, AtThreadExit(std::thread::current().id()))?;
        }
        Ok(())
    }
}

#[pyclass(frozen)]
struct AtThreadExit(ThreadId);

impl Drop for AtThreadExit {
    fn drop(&mut self) {
        // At shutdown and after a fork, one thread clears the states of all.
        if self.0 != std::thread::current().id() {
            return;
        }
        in_destructor(|thread| {
            let outermost = thread.levels.borrow().first().map(|level| level.handle);
            if let Some(handle) = outermost {
                thread.core(|| handle.abort_with_inner());
            }
            for stepped in thread.stepped.take().into_living() {
                stepped.close(thread);
            }
            memory::publish_all(thread);
            thread.finish()
        });
    }
}
