//! What has to be done once the outcome of a transaction is known.

use crate::alloc::Block;
use crate::exceptions::Catch;
use crate::query::NO_TRANSACTION;
use crate::report;
use crate::thread::Thread;
use std::ffi::c_void;

/// A longer list is not kept for the next transaction.
const MOST_KEPT: usize = 4096;

type Function = unsafe extern "C" fn(*mut c_void);

#[derive(Clone, Copy)]
pub enum Action {
    OnCommit(Function, *mut c_void),
    OnUndo(Function, *mut c_void),
    Allocated(Block),
    Freed(Block),
    Caught(Catch),
}

export!("_ITM_addUserCommitAction" => add_commit_action);
extern "C" fn add_commit_action(function: Function, resume: u64, data: *mut c_void) {
    if resume != NO_TRANSACTION {
        report::fatal(
            "_ITM_addUserCommitAction cannot resume a transaction\n  pass _ITM_noTransactionId",
        );
    }
    add(Action::OnCommit(function, data));
}

export!("_ITM_addUserUndoAction" => add_undo_action);
extern "C" fn add_undo_action(function: Function, data: *mut c_void) {
    add(Action::OnUndo(function, data));
}

#[inline]
pub fn add(action: Action) {
    Thread::in_transaction().logs().actions.push(action);
}

/// Runs the actions of a transaction that has committed and ended. They may run transactions.
#[inline]
pub fn commit(thread: &Thread) {
    let mut actions = match &mut thread.peek_logs().actions {
        actions if actions.is_empty() => return,
        actions => std::mem::take(actions),
    };
    // SAFETY: the transaction asked for each of these, and has committed.
    unsafe {
        for &action in &actions {
            match action {
                Action::OnCommit(function, data) => function(data),
                Action::Caught(catch) => catch.commit(),
                Action::OnUndo(..) | Action::Allocated(_) | Action::Freed(_) => {}
            }
        }
        // Last, since the program's actions may still use the blocks.
        for action in actions.drain(..) {
            if let Action::Freed(block) = action {
                block.free_unlinked();
            }
        }
    }
    if actions.capacity() <= MOST_KEPT {
        thread.peek_logs().actions = actions;
    }
}

/// Runs the actions from `mark` on, of a transaction that was rolled back, newest first.
pub fn undo(thread: &Thread, mark: usize) {
    let actions = thread.peek_logs().actions.split_off(mark);
    for action in actions.into_iter().rev() {
        // SAFETY: the transaction asked for each of these, and was rolled back.
        unsafe {
            match action {
                Action::OnUndo(function, data) => function(data),
                Action::Allocated(block) => block.free_now(),
                Action::Caught(catch) => catch.undo(),
                Action::OnCommit(..) | Action::Freed(_) => {}
            }
        }
    }
}
