//! Counters, the conflict report, the recorder, and a look at a word's record.

use crate::ffi::{self, handle};
use crate::status::{detailed, failed, status};
use crate::{tm_status, tm_tx, tm_word};
use jungle_stm::Error;
use jungle_stm::hardware::os::without_cancellation;
use jungle_stm::hardware::spare;
use jungle_stm::raw::{self, Record};
use std::ffi::{OsStr, c_char, c_int};
use std::os::unix::ffi::OsStrExt;

/// What has happened in the process so far. Later releases only add fields at the end.
#[repr(C)]
pub struct tm_stats {
    /// Outermost transactions that committed.
    pub commits: u64,
    /// Aborts because a read found that an earlier read no longer held.
    pub read_conflicts: u64,
    /// Aborts because the commit found that.
    pub commit_conflicts: u64,
    /// Aborts and cancellations that the program asked for.
    pub user_aborts: u64,
    /// Aborts in order to wait for a change.
    pub retries: u64,
    /// Aborts after an error.
    pub error_aborts: u64,
    /// Non-transactional writes that had to wait.
    pub nt_write_waits: u64,
    /// Times that the starvation guard held other writers back.
    pub reservations: u64,
    /// Transactions that called `tm_irrevocable`.
    pub irrevocable: u64,
    /// Transactions that ran uninstrumented code under the preloaded runtime.
    pub serial: u64,
}

/// Fills in the counters. Pass `sizeof *stats` as `size`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_get_stats(stats: *mut tm_stats, size: usize) -> tm_status {
    // SAFETY: the caller's promise.
    status(
        spare::stock()
            .and(unsafe { ffi::bytes_mut(stats.cast(), size) })
            .map(|target| {
                let counters = jungle_stm::stats().named();
                let source = counters
                    .iter()
                    .flat_map(|(_, count)| count.to_ne_bytes())
                    .chain(std::iter::repeat(0));
                std::iter::zip(target, source).for_each(|(target, byte)| *target = byte);
            }),
    )
}

/// Names the transaction, so that its conflicts appear in `tm_conflict_report`. The name is copied.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_name(tx: *mut tm_tx, name: *const c_char) -> tm_status {
    // SAFETY: the caller's promise.
    status(
        unsafe { ffi::text(name) }
            .ok_or(Error::NullAddress)
            .and_then(|name| handle(tx).set_name(&name)),
    )
}

/// Names a word in conflict reports and recorded histories. A null name removes it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_label(addr: *const tm_word, name: *const c_char) -> tm_status {
    // SAFETY: the caller's promise.
    status(raw::label(addr, unsafe { ffi::text(name) }.as_deref()))
}

/// Sets whether the conflict report covers unnamed transactions too.
#[unsafe(no_mangle)]
pub extern "C" fn tm_track_conflicts(everything: c_int) -> tm_status {
    status(jungle_stm::track_conflicts(everything != 0))
}

/// Writes the conflicts per named transaction, and the words behind most of them, as text. Like
/// `snprintf`, it writes at most `size` bytes and returns the length of the whole text.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_conflict_report(buffer: *mut c_char, size: usize) -> usize {
    // SAFETY: the caller's promise.
    unsafe { ffi::copy_out(&jungle_stm::conflict_report().to_string(), buffer, size) }
}

/// Empties the conflict report.
#[unsafe(no_mangle)]
pub extern "C" fn tm_reset_conflict_report() {
    jungle_stm::reset_conflict_report();
}

/// Records the run as a history for `jungle check`, as `JUNGLE_RECORD=path` does. The file is
/// written by `tm_record_stop`, or when the process exits.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_record_start(path: *const c_char) -> tm_status {
    // SAFETY: the caller's promise.
    match unsafe { ffi::c_str(path) } {
        Some(path) => detailed(without_cancellation(|| {
            jungle_stm::record_to_file(OsStr::from_bytes(path.to_bytes()).as_ref())
        })),
        None => failed(Error::NullAddress),
    }
}

/// Stops recording, if it is on, and writes the history.
#[unsafe(no_mangle)]
pub extern "C" fn tm_record_stop() -> tm_status {
    detailed(without_cancellation(jungle_stm::stop_recording).map(drop))
}

/// The state of a word's record.
#[repr(C)]
pub enum tm_state {
    /// Anyone may read the word.
    TM_STATE_SHARED = 0,
    /// A transaction is committing to it.
    TM_STATE_EXCLUSIVE = 1,
    /// A non-transactional write is in progress.
    TM_STATE_ANONYMOUS = 2,
    /// One thread owns it.
    TM_STATE_PRIVATE = 3,
}

/// Gives the state of a word's record at this moment and, unless `number` is null, its version if
/// it is shared, or else a number that stands for its owner.
///
/// While no other thread is in a transaction, a write may leave its word's version as it is. The
/// first call of this ends that for the process, at some cost in speed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_inspect(
    addr: *const tm_word,
    state: *mut tm_state,
    number: *mut tm_word,
) -> tm_status {
    let inspect = || {
        let (state, value) = match raw::inspect(addr)? {
            Record::Shared { version } => (tm_state::TM_STATE_SHARED, version),
            Record::Exclusive { owner } => (tm_state::TM_STATE_EXCLUSIVE, owner),
            Record::Anonymous { owner } => (tm_state::TM_STATE_ANONYMOUS, owner),
            Record::Private { owner } => (tm_state::TM_STATE_PRIVATE, owner),
        };
        // SAFETY: the caller's promise.
        unsafe { ffi::offer(number, Ok(value)) }.map(|_| state)
    };
    // SAFETY: the caller's promise.
    unsafe { ffi::deliver(state, inspect) }
}
