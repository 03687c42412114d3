//! Why an operation did not take effect.

use std::ffi::CStr;
use std::fmt;

/// The result of a Jungle operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A conflict, a signal to pass up, or an error. Conflicts are values: nothing unwinds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[repr(usize)] // So that a word or an error is returned in registers.
pub enum Error {
    /// A word that the transaction read has changed. End it and run it again.
    Conflict,
    /// An enclosing transaction is doomed. End this one and pass the signal up.
    OuterConflict,
    /// An alternative asked to wait, so the next alternative should run.
    Retry,
    /// A timed retry ran out of time.
    Timeout,
    /// The user cancelled the transaction.
    Cancelled,
    /// The transaction handle is null.
    NullHandle,
    /// The transaction has ended.
    EndedHandle,
    /// The transaction belongs to another thread.
    WrongThread,
    /// An address is null.
    NullAddress,
    /// An address is not a multiple of the access's size.
    Misaligned,
    /// A range wraps around, or lies outside the user address space.
    BadRange,
    /// A non-transactional update was made inside the thread's own transaction.
    InTransaction,
    /// A transaction was ended before one nested in it.
    InnerOpen,
    /// Transactions are nested deeper than [`MAX_NESTING`](crate::raw::MAX_NESTING).
    NestingLimit,
    /// The word is private to another thread.
    Private,
    /// The word is not private to this thread.
    NotPrivate,
    /// Memory ran out.
    OutOfMemory,
    /// A transaction that read nothing asked to wait for a change.
    EmptyRetry,
    /// An irrevocable transaction asked to wait for a change.
    Irrevocable,
    /// The operation would wait for the calling thread itself.
    WouldDeadlock,
    /// The engine in use does not offer the operation.
    Unsupported,
    /// The name of a model, engine or guarantee is unknown.
    UnknownName,
    /// The engine cannot keep the guarantee under the model.
    Refused,
    /// The configuration cannot change while transactions are running.
    Busy,
    /// The process holds another, incompatible build of Jungle.
    SecondRuntime,
    /// A file could not be written.
    Io,
}

impl Error {
    /// The cause and the way out, as a C string.
    pub const fn message(self) -> &'static CStr {
        match self {
            Self::Conflict => c"conflict: a word that the transaction read has changed; end it and run it again",
            Self::OuterConflict => c"an enclosing transaction is doomed; end this one and pass the status up",
            Self::Retry => c"this alternative asked to wait; end it and run the next one",
            Self::Timeout => c"the retry timed out before a word that was read changed",
            Self::Cancelled => c"the transaction was cancelled by its user",
            Self::NullHandle => c"the transaction handle is null; if tm_start returned it, tm_last_error has the cause",
            Self::EndedHandle => c"the transaction has already ended; start a new one",
            Self::WrongThread => c"the handle is not of this thread; use a transaction on the thread that started it",
            Self::NullAddress => c"an address is null",
            Self::Misaligned => c"the address is misaligned for this size; align it, or use the byte-range calls",
            Self::BadRange => c"the range wraps around or lies outside the user address space",
            Self::InTransaction => c"not allowed inside the thread's own transaction; use a transactional write, or end the transaction first",
            Self::InnerOpen => c"a nested transaction is still open; end that one first",
            Self::NestingLimit => c"transactions are nested more than 16384 deep; is an end missing?",
            Self::Private => c"the word is private to another thread until that thread publishes it",
            Self::NotPrivate => c"the word is not private to this thread, so it cannot be published",
            Self::OutOfMemory => c"out of memory; shared memory is unchanged",
            Self::EmptyRetry => c"retry in a transaction that has read nothing would sleep for ever; read the condition first",
            Self::Irrevocable => c"an irrevocable transaction cannot run again; retry before becoming irrevocable",
            Self::WouldDeadlock => c"this would wait for a transaction or write that the calling thread itself has not finished",
            Self::Unsupported => c"the engine in use does not offer this operation; use the records engine",
            Self::UnknownName => c"unknown name; the models are sc, tso (x86), pso, rmo (java), alpha, relaxed and junk-sc; the engines records, global-lock and tagged; the guarantees opacity and sgla",
            Self::Refused => c"the engine cannot keep the guarantee under this model; the records engine provides every model",
            Self::Busy => c"the engine cannot change while a transaction is running or waiting, or a word is private",
            Self::SecondRuntime => c"this process already runs a different build of Jungle; link every part against the same one",
            Self::Io => c"the history file could not be written",
        }
    }

    /// Whether running the outermost transaction again may succeed.
    pub const fn is_conflict(self) -> bool {
        matches!(self, Self::Conflict | Self::OuterConflict)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message().to_string_lossy())
    }
}

impl std::error::Error for Error {}

impl From<std::collections::TryReserveError> for Error {
    fn from(_: std::collections::TryReserveError) -> Self {
        Self::OutOfMemory
    }
}
