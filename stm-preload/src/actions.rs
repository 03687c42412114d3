//! What has to be done once the outcome of a transaction is known.

use crate::report;
use crate::thread::Thread;
use std::ffi::c_void;

/// `_ITM_noTransactionId`.
pub const NO_TRANSACTION: u64 = 1;

type Function = unsafe extern "C" fn(*mut c_void);

#[derive(Clone, Copy)]
pub enum Action {
    OnCommit(Function, *mut c_void),
    OnUndo(Function, *mut c_void),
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
pub fn commit(thread: &Thread) {
    let actions = std::mem::take(&mut thread.peek_logs().actions);
    for action in actions {
        if let Action::OnCommit(function, data) = action {
            // SAFETY: the program registered this call.
            unsafe { function(data) };
        }
    }
}

/// Runs the actions from `mark` on, of a transaction that was rolled back, newest first.
pub fn undo(thread: &Thread, mark: usize) {
    let actions = thread.peek_logs().actions.split_off(mark);
    for action in actions.into_iter().rev() {
        if let Action::OnUndo(function, data) = action {
            // SAFETY: the program registered this call.
            unsafe { function(data) };
        }
    }
}
