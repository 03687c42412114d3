//! Beginning, committing, cancelling and restarting transactions.
//!
//! Transactions run the compiler's instrumented code whenever there is any. An inner one that may
//! cancel is a closed level of the engine's transaction; any other is merged into the one around
//! it. A conflict always restarts the outermost, since GCC prepares no other for that.

use crate::actions;
use crate::checkpoint::{Caller, Checkpoint};
use crate::locals::{self, Roles};
use crate::report::{self, OrFatal};
use crate::thread::Thread;
use jungle_stm::Error;
use jungle_stm::raw::{self, Handle};
use std::ffi::c_int;

// What the compiler says of a transaction.
const HAS_INSTRUMENTED_CODE: u32 = 0x1;
const HAS_UNINSTRUMENTED_CODE: u32 = 0x2;
const NEVER_CANCELS: u32 = 0x8;
const GOES_IRREVOCABLE: u32 = 0x40;

// What `_ITM_beginTransaction` tells the program to do.
const RUN_INSTRUMENTED: u32 = 0x1;
const RUN_UNINSTRUMENTED: u32 = 0x2;
const SAVE_VARIABLES: u32 = 0x4;
const RESTORE_VARIABLES: u32 = 0x8;
const SKIP: u32 = 0x10;

// The reasons for `_ITM_abortTransaction`.
const CANCEL: c_int = 0x1;
const CANCEL_OUTER: c_int = 0x11;

/// The attempt cannot go on. Whoever has the export's [`Caller`] passes it to [`restart`].
pub struct Restart;

pub type Attempt<T> = Result<T, Restart>;

impl From<Error> for Restart {
    /// Compiled code can only be run again, so any other failure ends the program.
    #[cold]
    fn from(error: Error) -> Self {
        if !error.is_conflict() {
            report::fatal(format_args!("a transaction cannot go on: {error}"));
        }
        Self
    }
}

/// An inner transaction that can be cancelled, and where things stood when it began.
#[derive(Clone, Copy)]
pub struct Level {
    pub checkpoint: Checkpoint,
    outer_handle: usize,
    outer_merged: usize,
    undo: usize,
    actions: usize,
    uncaught: u32,
}

/// Runs the body of an export, and restarts the transaction if that fails.
#[inline(always)]
pub fn attempt<T: Default>(caller: Caller, body: impl FnOnce(&Thread) -> Attempt<T>) -> T {
    body(Thread::in_transaction()).unwrap_or_else(|Restart| {
        restart(caller);
        T::default()
    })
}

#[inline(always)]
fn needs_serial(properties: u32) -> bool {
    properties & (HAS_INSTRUMENTED_CODE | GOES_IRREVOCABLE) != HAS_INSTRUMENTED_CODE
}

/// `_ITM_beginTransaction`, once its assembly has saved the checkpoint.
pub extern "C" fn begin(properties: u32, caller: Caller) -> u32 {
    let thread = Thread::current();
    if thread.is_in_transaction() || thread.stack_top.get() == 0 || needs_serial(properties) {
        return begin_slowly(properties, caller);
    }
    let Some(handle) = raw::try_start() else {
        return begin_slowly(properties, caller);
    };
    thread.properties.set(properties);
    started(thread, handle);
    RUN_INSTRUMENTED | SAVE_VARIABLES
}

#[inline(never)]
extern "C" fn begin_slowly(properties: u32, caller: Caller) -> u32 {
    let thread = Thread::current();
    if thread.is_in_transaction() {
        return attempt(caller, |thread| begin_inner(thread, properties));
    }
    thread.properties.set(properties);
    begin_outermost(thread) | SAVE_VARIABLES
}

fn start(thread: &Thread) {
    if raw::current().is_some() {
        // Such a block would have to pass its conflicts up, and has no way to.
        report::fatal(
            "a __transaction block began inside a transaction from tm_start\n  \
             it could not tell that transaction of a conflict\n  \
             use tm_read and tm_write there, or make the outer one a __transaction block too",
        );
    }
    started(thread, raw::start().or_fatal("cannot begin a transaction"));
}

#[inline(always)]
fn started(thread: &Thread, handle: Handle) {
    thread.set_outermost(handle.into_raw());
    thread.uncaught.at_start.set(thread.uncaught.get());
}

/// Begins an attempt, and returns which code it runs.
fn begin_outermost(thread: &Thread) -> u32 {
    let properties = thread.properties.get();
    if !needs_serial(properties) {
        locals::prepare(thread, Roles::NONE);
        start(thread);
        return RUN_INSTRUMENTED;
    }
    locals::prepare(thread, Roles::VISITOR);
    start(thread);
    // Nothing was read yet, so nothing can conflict.
    // SAFETY: a compiled transaction is the outermost level, and none that is serial is cancelled.
    unsafe { thread.engine().make_serial() }.or_fatal("cannot begin an irrevocable transaction");
    thread.logs().irrevocable_levels = 1;
    match properties & HAS_UNINSTRUMENTED_CODE {
        0 => RUN_INSTRUMENTED,
        _ => RUN_UNINSTRUMENTED,
    }
}

fn begin_inner(thread: &Thread, properties: u32) -> Attempt<u32> {
    if raw::current().is_none() {
        report::fatal(
            "a __transaction block began in an action from tm_on_commit or tm_on_abort\n  \
             the block that added the action has not ended yet\n  \
             add it with _ITM_addUserCommitAction or _ITM_addUserUndoAction",
        );
    }
    if needs_serial(properties) {
        become_serial(thread)?;
    }
    let mut logs = thread.logs();
    if properties & NEVER_CANCELS != 0 {
        logs.merged += 1;
    } else {
        let handle = raw::start()?;
        let level = Level {
            checkpoint: thread.latest.get(),
            outer_handle: thread.handle.replace(handle.into_raw()),
            outer_merged: std::mem::take(&mut logs.merged),
            undo: logs.undo.len(),
            actions: logs.actions.len(),
            uncaught: thread.uncaught.get(),
        };
        logs.levels.push(level);
        if needs_serial(properties) {
            logs.irrevocable_levels = logs.levels.len() + 1;
        }
    }
    Ok(match properties & HAS_INSTRUMENTED_CODE {
        0 => RUN_UNINSTRUMENTED,
        _ => RUN_INSTRUMENTED | SAVE_VARIABLES,
    })
}

/// Lets the transaction run uninstrumented code from here on.
pub fn become_serial(thread: &Thread) -> Attempt<()> {
    locals::visit_all(thread)?;
    // SAFETY: a compiled transaction is the outermost level, and none that is serial is cancelled.
    unsafe { thread.engine().make_serial() }?;
    let mut logs = thread.logs();
    logs.irrevocable_levels = logs.levels.len() + 1;
    Ok(())
}

export!("_ITM_changeTransactionMode" => change_mode, caller in "rsi");
extern "C" fn change_mode(mode: c_int, caller: Caller) {
    if mode != 0 {
        report::fatal(format_args!(
            "_ITM_changeTransactionMode: unknown mode {mode}\n  use modeSerialIrrevocable"
        ));
    }
    attempt(caller, become_serial);
}

export!("_ITM_commitTransaction" => commit, caller in "rdi");
extern "C" fn commit(caller: Caller) {
    let thread = Thread::current();
    match !thread.has_logs() && thread.engine().try_commit() {
        true => thread.set_outermost(0),
        false => commit_slowly(caller),
    }
}

#[inline(never)]
extern "C" fn commit_slowly(caller: Caller) {
    let thread = Thread::in_transaction();
    if thread.has_logs() {
        return attempt(caller, try_commit);
    }
    match thread.engine().commit_in_general() {
        Ok(()) => thread.set_outermost(0),
        Err(error) => restart_after(error, caller),
    }
}

/// Commits the innermost transaction.
pub fn try_commit(thread: &Thread) -> Attempt<()> {
    let mut logs = thread.logs();
    if logs.merged > 0 {
        logs.merged -= 1;
        return Ok(());
    }
    if let Some(level) = logs.levels.pop() {
        drop(logs);
        thread.engine().commit()?;
        leave_level(thread, level);
        return Ok(());
    }
    drop(logs);
    thread.engine().commit()?;
    thread.close();
    actions::commit(thread);
    Ok(())
}

fn leave_level(thread: &Thread, level: Level) {
    thread.handle.set(level.outer_handle);
    let mut logs = thread.logs();
    logs.merged = level.outer_merged;
    logs.irrevocable_levels = logs.irrevocable_levels.min(logs.levels.len() + 1);
}

export!("_ITM_abortTransaction" => cancel, caller in "rsi");
extern "C" fn cancel(reason: c_int, caller: Caller) {
    let thread = Thread::in_transaction();
    let mut logs = thread.logs();
    let level = match reason {
        CANCEL => logs.levels.pop(),
        CANCEL_OUTER => None,
        _ => report::fatal(format_args!(
            "_ITM_abortTransaction: unknown reason {reason}\n  use userAbort, with or without outerAbort"
        )),
    };
    let outer_levels = level.map_or(0, |_| logs.levels.len() + 1);
    if outer_levels < logs.irrevocable_levels {
        report::fatal(
            "__transaction_cancel in a transaction that has become irrevocable\n  \
             its effects cannot be undone\n  cancel before the first call of unsafe code",
        );
    }
    drop(logs);
    let checkpoint = match level {
        Some(level) => cancel_inner(thread, level),
        None => roll_back(thread),
    };
    caller.divert(checkpoint, SKIP | RESTORE_VARIABLES);
}

fn cancel_inner(thread: &Thread, level: Level) -> Checkpoint {
    // SAFETY: the logged objects that are not in dead frames are allocated until the abort.
    unsafe { (thread.logs().undo).roll_back(level.undo, level.checkpoint.stack) };
    abort_down_to(level.outer_handle);
    leave_level(thread, level);
    actions::undo(thread, level.actions);
    thread.uncaught.restore(level.uncaught);
    level.checkpoint
}

/// Aborts the engine's levels inside this one, or all for 0.
fn abort_down_to(handle: usize) {
    while let Some(inner) = raw::current().filter(|inner| inner.into_raw() != handle) {
        inner.abort().or_fatal("cannot abort a transaction");
    }
}

/// Undoes and ends the outermost transaction.
pub fn roll_back(thread: &Thread) -> Checkpoint {
    let (checkpoint, uncaught) = (thread.outermost.get(), thread.uncaught.at_start.get());
    // SAFETY: as in `cancel_inner`.
    unsafe { thread.logs().undo.roll_back(0, checkpoint.stack) };
    abort_down_to(0);
    thread.close();
    actions::undo(thread, 0);
    thread.uncaught.restore(uncaught);
    checkpoint
}

/// Ends the transaction of a thread that exits inside it.
#[cold]
pub fn abandon(thread: &Thread) {
    if thread.logs().irrevocable_levels == 0 {
        // The frames that it would restore are gone.
        thread.logs().undo.clear();
        roll_back(thread);
        return;
    }
    // Its stores stand, and may lead to the blocks that an abort would free.
    while let Some(level) = raw::current() {
        (level.commit()).or_fatal("cannot end an irrevocable transaction");
    }
    thread.close();
    actions::commit(thread);
}

#[cold]
fn restart_after(error: Error, caller: Caller) {
    let Restart = error.into();
    restart(caller);
}

/// Rolls the outermost transaction back, and makes the export return into its next attempt.
#[cold]
pub fn restart(caller: Caller) {
    let thread = Thread::current();
    if let Some(handle) = raw::current() {
        (handle.conflict_outermost()).or_fatal("cannot restart a transaction");
    }
    thread.logs().locals.keep_roles();
    // An undo action may run a transaction of its own.
    let properties = thread.properties.get();
    let checkpoint = roll_back(thread);
    thread.properties.set(properties);
    thread.outermost.set(checkpoint);
    caller.divert(checkpoint, begin_outermost(thread) | RESTORE_VARIABLES);
}
