//! Status numbers, and the last error of a thread. A number never changes its meaning.

use jungle_stm::{ConfigError, Error};
use std::cell::{Cell, RefCell};
use std::ffi::{CStr, CString, c_char, c_int};

/// `TM_OK`, a signal to pass up, or an error, whose name starts with `TM_ERR_`.
pub type tm_status = c_int;

/// Success.
pub const TM_OK: tm_status = 0;
/// A word that was read has changed. End the transaction and run it again.
pub const TM_CONFLICT: tm_status = 1;
/// An enclosing transaction is doomed. End this one and pass the status up.
pub const TM_OUTER_CONFLICT: tm_status = 2;
/// This alternative asked to wait. End it and run the next one.
pub const TM_RETRY: tm_status = 3;
/// `tm_retry_for` ran out of time.
pub const TM_TIMEOUT: tm_status = 4;
/// `tm_cancel` was called.
pub const TM_CANCELLED: tm_status = 5;
/// `nt_cas` found another value, and wrote nothing.
pub const TM_MISMATCH: tm_status = 6;
/// The handle is null.
pub const TM_ERR_NULL_HANDLE: tm_status = 32;
/// The transaction has already ended.
pub const TM_ERR_ENDED: tm_status = 33;
/// The handle belongs to another thread.
pub const TM_ERR_WRONG_THREAD: tm_status = 34;
/// An address is null.
pub const TM_ERR_NULL_ADDRESS: tm_status = 35;
/// An address is not a multiple of the access's size.
pub const TM_ERR_MISALIGNED: tm_status = 36;
/// A range wraps around or lies outside the user address space.
pub const TM_ERR_BAD_RANGE: tm_status = 37;
/// A non-transactional update inside the thread's own transaction.
pub const TM_ERR_IN_TRANSACTION: tm_status = 38;
/// A nested transaction is still open.
pub const TM_ERR_INNER_OPEN: tm_status = 39;
/// Transactions are nested more than 16384 deep.
pub const TM_ERR_NESTING_LIMIT: tm_status = 40;
/// The word is private to another thread.
pub const TM_ERR_PRIVATE: tm_status = 41;
/// The word is not private to this thread.
pub const TM_ERR_NOT_PRIVATE: tm_status = 42;
/// Memory ran out.
pub const TM_ERR_NO_MEMORY: tm_status = 43;
/// `tm_retry` in a transaction that has read nothing.
pub const TM_ERR_EMPTY_RETRY: tm_status = 44;
/// `tm_retry` in an irrevocable transaction.
pub const TM_ERR_IRREVOCABLE: tm_status = 45;
/// The call would wait for the calling thread itself.
pub const TM_ERR_WOULD_DEADLOCK: tm_status = 46;
/// The engine in use does not offer the call.
pub const TM_ERR_UNSUPPORTED: tm_status = 47;
/// The name of a model, engine or guarantee is unknown.
pub const TM_ERR_UNKNOWN_NAME: tm_status = 48;
/// The engine cannot keep the guarantee under the model.
pub const TM_ERR_REFUSED: tm_status = 49;
/// The setting cannot change while transactions are running.
pub const TM_ERR_BUSY: tm_status = 50;
/// The process already runs a different build of Jungle.
pub const TM_ERR_SECOND_RUNTIME: tm_status = 51;
/// The history file could not be written.
pub const TM_ERR_IO: tm_status = 52;
/// An error that has no number of its own.
pub const TM_ERR_OTHER: tm_status = 53;
/// All remaining calls of `tm_ame_run` were blocked.
pub const TM_ERR_DEADLOCK: tm_status = 54;
/// The call belongs in a method that `tm_ame_run` is running.
pub const TM_ERR_NO_METHOD: tm_status = 55;

const STATUSES: &[(tm_status, &CStr, Option<Error>)] = &[
    (TM_OK, c"TM_OK", None),
    (TM_CONFLICT, c"TM_CONFLICT", Some(Error::Conflict)),
    (
        TM_OUTER_CONFLICT,
        c"TM_OUTER_CONFLICT",
        Some(Error::OuterConflict),
    ),
    (TM_RETRY, c"TM_RETRY", Some(Error::Retry)),
    (TM_TIMEOUT, c"TM_TIMEOUT", Some(Error::Timeout)),
    (TM_CANCELLED, c"TM_CANCELLED", Some(Error::Cancelled)),
    (TM_MISMATCH, c"TM_MISMATCH", None),
    (
        TM_ERR_NULL_HANDLE,
        c"TM_ERR_NULL_HANDLE",
        Some(Error::NullHandle),
    ),
    (TM_ERR_ENDED, c"TM_ERR_ENDED", Some(Error::EndedHandle)),
    (
        TM_ERR_WRONG_THREAD,
        c"TM_ERR_WRONG_THREAD",
        Some(Error::WrongThread),
    ),
    (
        TM_ERR_NULL_ADDRESS,
        c"TM_ERR_NULL_ADDRESS",
        Some(Error::NullAddress),
    ),
    (
        TM_ERR_MISALIGNED,
        c"TM_ERR_MISALIGNED",
        Some(Error::Misaligned),
    ),
    (TM_ERR_BAD_RANGE, c"TM_ERR_BAD_RANGE", Some(Error::BadRange)),
    (
        TM_ERR_IN_TRANSACTION,
        c"TM_ERR_IN_TRANSACTION",
        Some(Error::InTransaction),
    ),
    (
        TM_ERR_INNER_OPEN,
        c"TM_ERR_INNER_OPEN",
        Some(Error::InnerOpen),
    ),
    (
        TM_ERR_NESTING_LIMIT,
        c"TM_ERR_NESTING_LIMIT",
        Some(Error::NestingLimit),
    ),
    (TM_ERR_PRIVATE, c"TM_ERR_PRIVATE", Some(Error::Private)),
    (
        TM_ERR_NOT_PRIVATE,
        c"TM_ERR_NOT_PRIVATE",
        Some(Error::NotPrivate),
    ),
    (
        TM_ERR_NO_MEMORY,
        c"TM_ERR_NO_MEMORY",
        Some(Error::OutOfMemory),
    ),
    (
        TM_ERR_EMPTY_RETRY,
        c"TM_ERR_EMPTY_RETRY",
        Some(Error::EmptyRetry),
    ),
    (
        TM_ERR_IRREVOCABLE,
        c"TM_ERR_IRREVOCABLE",
        Some(Error::Irrevocable),
    ),
    (
        TM_ERR_WOULD_DEADLOCK,
        c"TM_ERR_WOULD_DEADLOCK",
        Some(Error::WouldDeadlock),
    ),
    (
        TM_ERR_UNSUPPORTED,
        c"TM_ERR_UNSUPPORTED",
        Some(Error::Unsupported),
    ),
    (
        TM_ERR_UNKNOWN_NAME,
        c"TM_ERR_UNKNOWN_NAME",
        Some(Error::UnknownName),
    ),
    (TM_ERR_REFUSED, c"TM_ERR_REFUSED", Some(Error::Refused)),
    (TM_ERR_BUSY, c"TM_ERR_BUSY", Some(Error::Busy)),
    (
        TM_ERR_SECOND_RUNTIME,
        c"TM_ERR_SECOND_RUNTIME",
        Some(Error::SecondRuntime),
    ),
    (TM_ERR_IO, c"TM_ERR_IO", Some(Error::Io)),
    (TM_ERR_OTHER, c"TM_ERR_OTHER", None),
    (TM_ERR_DEADLOCK, c"TM_ERR_DEADLOCK", None),
    (TM_ERR_NO_METHOD, c"TM_ERR_NO_METHOD", None),
];

thread_local! {
    static LAST_ERROR: Cell<tm_status> = const { Cell::new(TM_OK) };
    /// The details of the last error, where it has more than `tm_strerror` says.
    static DETAILS: RefCell<Option<CString>> = const { RefCell::new(None) };
    static HAS_DETAILS: Cell<bool> = const { Cell::new(false) };
}

/// The number of an error, which becomes the thread's last error unless it is a conflict.
#[cold]
pub(crate) fn failed(error: Error) -> tm_status {
    let status = STATUSES
        .iter()
        .find(|entry| entry.2 == Some(error))
        .map_or(TM_ERR_OTHER, |entry| entry.0);
    if !error.is_conflict() {
        LAST_ERROR.set(status);
        HAS_DETAILS.set(false);
    }
    status
}

#[inline(always)]
pub(crate) fn status(result: Result<(), Error>) -> tm_status {
    result.map_or_else(failed, |()| TM_OK)
}

/// As `status`, and keeps the message for `tm_last_message`.
pub(crate) fn detailed(result: Result<(), ConfigError>) -> tm_status {
    let Err(error) = result else { return TM_OK };
    explained(failed(error.kind()), error)
}

/// Makes a status the thread's last error, with a message of its own.
pub(crate) fn explained(status: tm_status, error: impl std::fmt::Display) -> tm_status {
    LAST_ERROR.set(status);
    HAS_DETAILS.set(false);
    // Keeping details allocates, also in the C library, which ends the process if that fails.
    if status == TM_ERR_NO_MEMORY || jungle_stm::hardware::spare::stock().is_err() {
        return status;
    }
    HAS_DETAILS.set(
        DETAILS
            .try_with(|details| details.replace(CString::new(error.to_string()).ok()))
            .is_ok(),
    );
    status
}

/// The cause of a status and the way out. Never null.
#[unsafe(no_mangle)]
pub extern "C" fn tm_strerror(status: tm_status) -> *const c_char {
    let message = match (status, STATUSES.iter().find(|entry| entry.0 == status)) {
        (_, Some((_, _, Some(error)))) => error.message(),
        (TM_OK, _) => c"success",
        (TM_MISMATCH, _) => c"the word did not hold the expected value, and was not written",
        (TM_ERR_OTHER, _) => c"an error that has no number of its own",
        (TM_ERR_DEADLOCK, _) => {
            c"every remaining call is blocked, and none is left to wake one; tm_last_message names them"
        }
        (TM_ERR_NO_METHOD, _) => {
            c"no method is running on this thread; call this from a fragment or unprotected code under tm_ame_run"
        }
        _ => c"not a status of Jungle",
    };
    message.as_ptr()
}

/// The name of a status, such as "TM_CONFLICT". Never null.
#[unsafe(no_mangle)]
pub extern "C" fn tm_status_name(status: tm_status) -> *const c_char {
    STATUSES
        .iter()
        .find(|entry| entry.0 == status)
        .map_or(c"unknown", |entry| entry.1)
        .as_ptr()
}

/// The status of this thread's last call that failed with anything but a conflict. It gives the
/// cause for calls that return no status, such as `tm_start`, `tm_malloc` and `nt_read`.
#[unsafe(no_mangle)]
pub extern "C" fn tm_last_error() -> tm_status {
    LAST_ERROR.get()
}

/// The message of `tm_last_error`, with details such as the name that was unknown. It is valid
/// until this thread's next call that fails. Never null.
#[unsafe(no_mangle)]
pub extern "C" fn tm_last_message() -> *const c_char {
    let details = || {
        DETAILS
            .try_with(|details| details.borrow().as_deref().map(CStr::as_ptr))
            .ok()
            .flatten()
    };
    HAS_DETAILS
        .get()
        .then(details)
        .flatten()
        .unwrap_or_else(|| tm_strerror(tm_last_error()))
}
