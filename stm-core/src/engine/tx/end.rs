//! Ending a level: commit, abort, and leaving the logs ready for the next transaction.

use super::{Contention, Failure, Tx};
use crate::engine::{Counter, Platform, Protocol};
use crate::{Error, Result};

impl<P: Platform> Tx<P> {
    /// Ends the innermost level, and commits it unless it has failed.
    ///
    /// # Safety
    ///
    /// As for [`Protocol`].
    #[inline(always)]
    pub unsafe fn commit(&mut self, engine: &(impl Protocol<P> + ?Sized)) -> Result<()> {
        // SAFETY: the caller's promise.
        unsafe {
            if !self.is_plain {
                return self.commit_with_care(engine);
            }
            if let Err(failure) = engine.commit(self) {
                return Err(self.fail_commit(engine, failure));
            }
        }
        self.finish_plainly(Counter::Commits);
        Ok(())
    }

    /// Ends a plain transaction if it has written nothing, or if `try_store` commits its writes.
    /// Returns whether it has.
    #[inline(always)]
    pub(in crate::engine) fn try_commit_with(
        &mut self,
        try_store: impl FnOnce(&mut Self) -> bool,
    ) -> bool {
        let is_done = self.is_plain && (self.writes.is_empty() || try_store(self));
        if is_done {
            self.finish_plainly(Counter::Commits);
        }
        is_done
    }

    #[inline(never)]
    unsafe fn commit_with_care(&mut self, engine: &(impl Protocol<P> + ?Sized)) -> Result<()> {
        if let Err(error) = self.status() {
            self.abort(engine);
            return Err(error);
        }
        if self.inner.pop().is_none() {
            // SAFETY: the caller's promise.
            unsafe { engine.commit(self) }.map_err(|failure| self.fail_commit(engine, failure))?;
            self.finish(engine, Counter::Commits);
        }
        Ok(())
    }

    #[cold]
    fn fail_commit(&mut self, engine: &(impl Protocol<P> + ?Sized), failure: Failure) -> Error {
        let error = self.fail(failure, Counter::CommitConflicts);
        self.abort(engine);
        error
    }

    /// Ends the innermost level and discards its writes.
    ///
    /// Its reads stay, because the enclosing level has learnt from them, unless it is to run again.
    #[inline(never)]
    pub fn abort(&mut self, engine: &(impl Protocol<P> + ?Sized)) {
        let depth = self.depth();
        let doom = self.doom.take_if(|doom| doom.depth == depth);
        let counter = doom.map_or(Counter::UserAborts, |doom| doom.counter);
        let Some(level) = self.inner.pop() else {
            return self.finish(engine, counter);
        };
        self.writes.roll_back(level.writes.min(self.writes.len()));
        if doom.is_some_and(|doom| doom.error == Error::Conflict) {
            self.peer().count(counter);
            self.contention.conflicted(self.reads.len() - level.reads);
            self.reads.truncate(level.reads);
            self.watched = self.watched.min(level.reads);
        }
    }

    fn finish(&mut self, engine: &(impl Protocol<P> + ?Sized), counter: Counter) {
        engine.release(self);
        if matches!(counter, Counter::ReadConflicts | Counter::CommitConflicts) {
            self.contention.conflicted(self.reads.len());
        } else if self.contention.conflicts != 0 {
            self.contention = Contention::new(engine.platform().limits().patience);
        }
        self.writes.clear();
        (self.rechecked, self.is_plain) = (0, self.contention.conflicts == 0);
        self.finish_plainly(counter);
    }

    #[inline(always)]
    fn finish_plainly(&mut self, counter: Counter) {
        self.leave_fast_path();
        self.reads.clear();
        self.peer().count(counter);
    }
}
