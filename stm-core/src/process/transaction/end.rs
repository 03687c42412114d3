//! Ending a level, by the shortest of three paths that does all it needs.

use super::{Ended, Frame, Hook, NO_HANDLE, Outcome, Transaction};
use crate::process::heap::HeapMark;
use crate::process::thread::Thread;
use crate::{Error, Result};

impl Transaction {
    /// Commits an outermost transaction that has no extras. Also returns whether garbage is ready.
    #[inline(always)]
    pub unsafe fn commit_plainly(&mut self, thread: &Thread) -> (Result<()>, bool) {
        // SAFETY: the promises made with each access.
        let result = unsafe { self.tx.commit(&self.runtime.records) };
        if result.is_err() {
            self.report(result);
        }
        if !self.has_heap {
            self.close(thread);
            return (result, false);
        }
        self.settle_heap(result.is_ok());
        self.close(thread);
        (result, self.reclaimer.confirm(self.runtime))
    }

    /// Keeps or undoes the outermost level's allocations and frees.
    #[inline(always)]
    fn settle_heap(&mut self, has_committed: bool) {
        if has_committed {
            self.heap.keep_blocks();
            if !self.private.is_empty() {
                self.publish_freed();
            }
        } else {
            self.heap.free_blocks(HeapMark::default());
            self.reclaimer.take_back(0);
        }
        self.has_heap = false;
        self.tx.writes.allow_inline(true);
    }

    #[inline(always)]
    fn close(&mut self, thread: &Thread) {
        self.handle = NO_HANDLE;
        thread.leave();
    }

    /// Commits a transaction without extras or heap if that is quickly done, and returns whether it has.
    #[inline(always)]
    pub unsafe fn try_commit(&mut self, thread: &Thread) -> bool {
        // SAFETY: the promises made with each access.
        let is_done = unsafe { self.runtime.records.try_commit(&mut self.tx) };
        if is_done {
            self.close(thread);
        }
        is_done
    }

    /// Ends the innermost level.
    #[inline]
    pub unsafe fn end(&mut self, thread: &Thread, commit: bool) -> Ended {
        let frame = self.frames.pop();
        let status = self.tx.status();
        if !commit || status.is_err() {
            // A serial transaction must still hold its lock while its stores are undone.
            // SAFETY: the promises made with each access.
            unsafe {
                self.heap
                    .undo_stores(self.runtime, frame.unwrap_or_default().heap)
            };
        } else if frame.is_none() && self.is_recording() {
            // SAFETY: the blocks are allocated and still private.
            unsafe { self.trace.write_fresh(self.runtime, self.heap.blocks()) };
        }
        // SAFETY: the promises made with each access.
        let result = unsafe {
            match commit {
                true if self.mode == 0 => self.tx.commit(&self.runtime.records),
                true => self.tx.commit(self.engine()),
                false => {
                    self.tx.abort(self.engine());
                    Ok(())
                }
            }
        };
        let outcome = if commit && result.is_ok() {
            Outcome::Committed
        } else {
            Outcome::Aborted
        };
        let cause = result.and(status);
        let (hooks, has_garbage) = match frame {
            Some(frame) => (self.finish_inner(frame, outcome, cause), false),
            None => (self.take_hooks(), self.finish(thread, outcome, cause)),
        };
        Ended {
            result,
            outcome,
            hooks,
            has_garbage,
        }
    }

    #[inline]
    fn take_hooks(&mut self) -> Vec<Hook> {
        if self.hooks.is_empty() {
            Vec::new()
        } else {
            std::mem::take(&mut self.hooks)
        }
    }

    fn finish_inner(&mut self, frame: Frame, outcome: Outcome, cause: Result<()>) -> Vec<Hook> {
        self.set_handle(frame.outer_handle);
        if outcome == Outcome::Committed {
            return Vec::new();
        }
        if cause == Err(Error::Conflict) {
            self.report(cause);
        }
        self.heap.free_blocks(frame.heap);
        self.reclaimer.take_back(frame.garbage);
        self.trace
            .roll_back(frame.trace, cause == Err(Error::Conflict));
        let mut due = Vec::new();
        match due.try_reserve(self.hooks.len() - frame.hooks) {
            Ok(()) => due.extend(self.hooks.drain(frame.hooks..)),
            // The hooks stay, and learn of the abort when the level around this one has it.
            Err(error) => _ = self.tx.fail_with(error.into()),
        }
        due
    }

    /// Finishes the outermost level, and returns whether garbage is ready to be destroyed.
    #[inline]
    pub(super) fn finish(&mut self, thread: &Thread, outcome: Outcome, cause: Result<()>) -> bool {
        self.settle_heap(outcome == Outcome::Committed);
        if self.is_recording() {
            self.runtime
                .recorder
                .end(thread.peer.id(), &mut self.trace, outcome);
        }
        if cause.is_err() || !self.name.is_empty() {
            self.report(cause);
            self.name.clear();
        }
        (self.timeout, self.inner_levels) = (None, 0);
        if cause != Err(Error::Conflict) {
            self.waiting_since = None;
        }
        // The next attempt has extras too, so that it forgets the wait when it ends.
        (self.mode, self.has_extras) = (0, self.waiting_since.is_some());
        self.tx.thread = thread.peer.id();
        self.reclaimer.unpin();
        self.close(thread);
        self.reclaimer.confirm(self.runtime)
    }

    #[cold]
    fn report(&mut self, cause: Result<()>) {
        self.runtime
            .reports
            .note(&self.name, cause, self.tx.culprit.take());
    }
}
