//! The engines, generic over a [`Platform`], so that the code that ships is the code that loom and
//! the litmus explorer run.
//!
//! A [`Tx`] holds what every engine shares: the logs, closed nesting and failure. A [`Protocol`]
//! supplies what differs: how a committed value is read, and how a commit takes effect.
//!
//! This module serves the other crates of the workspace. It is not part of the stable interface.

mod bytes;
mod contention;
mod global_lock;
mod lock;
mod log;
mod peers;
mod platform;
mod records;
mod tagged;
mod tx;
mod watch;

pub use bytes::{Bytes, Piece, WORD, pieces, words};
pub use global_lock::GlobalLock;
pub(crate) use lock::Lock;
pub use log::{ReadLog, Write, WriteLog};
pub use peers::{Activity, Counter, Peer, Peers};
pub(crate) use platform::store;
pub use platform::{Atomic, Fault, Limits, Platform};
pub use records::{Frozen, LegacyWrite, Patience, Record, Records, StoreGuard};
pub use tagged::{Contents, Tagged, WidePlatform};
pub use tx::{Failure, MAX_NESTING, Tx};
pub use watch::Watch;

use crate::{ReadKind, Result};
use std::ops::Range;
use std::task::Waker;

/// A non-transactional change to one word.
#[derive(Clone, Copy, Debug)]
pub enum Update {
    /// Stores the given bytes of the value and leaves the others alone.
    Store(usize, Bytes),
    /// Stores the whole word, for a caller that wants the old value.
    Swap(usize),
    /// Stores `new` if the word holds `expected`.
    CompareExchange {
        /// The value that the word must hold.
        expected: usize,
        /// Its replacement.
        new: usize,
    },
    /// Adds, wrapping around.
    Add(usize),
}

impl Update {
    /// What the word holds after this update, or `None` if the update leaves `old` in place.
    #[inline(always)]
    pub fn applied_to(self, old: usize) -> Option<usize> {
        match self {
            Self::Store(value, bytes) => Some(bytes.merge(value, old)),
            Self::Swap(value) => Some(value),
            Self::CompareExchange { expected, new } => (old == expected).then_some(new),
            Self::Add(delta) => Some(old.wrapping_add(delta)),
        }
    }
}

/// One way to run transactions. Callers go through [`Tx`] for the transactional half.
///
/// # Safety
///
/// Wherever a method is `unsafe`, each address must be that of an aligned word which the platform
/// can access, until the call returns or, for a transaction, until that ends.
#[allow(clippy::missing_safety_doc)]
pub trait Protocol<P: Platform> {
    /// The platform that this engine runs on.
    fn platform(&self) -> &P;

    /// Starts an outermost transaction. It may mark the thread as [`Activity::IN_TRANSACTION`]; the
    /// caller takes that mark away, with a `Release`, once the transaction has ended.
    fn begin(&self, tx: &mut Tx<P>) -> Result<()>;

    /// Returns the committed value of a word, consistent with all that `tx` has read, and logs it.
    unsafe fn load(&self, tx: &mut Tx<P>, address: usize) -> Result<usize, Failure>;

    /// Decides whether `tx` may write the word, before the write is buffered.
    unsafe fn admit_write(&self, tx: &mut Tx<P>, address: usize) -> Result<(), Failure>;

    /// Makes all buffered writes take effect and empties the buffer, or does neither.
    unsafe fn commit(&self, tx: &mut Tx<P>) -> Result<(), Failure>;

    /// Gives up whatever `tx` holds. Runs when it ends, and also before it sleeps.
    fn release(&self, tx: &mut Tx<P>);

    /// Keeps other writers out until `tx` ends, so that it cannot conflict.
    fn make_irrevocable(&self, tx: &mut Tx<P>) -> Result<(), Failure>;

    /// Writes the buffer back and keeps all other transactions out until `tx` ends, so that it may
    /// go on with plain loads and stores.
    unsafe fn make_serial(&self, tx: &mut Tx<P>) -> Result<(), Failure>;

    /// Watches all that `tx` has read. Fails with a conflict if some of it has changed already.
    unsafe fn watch(&self, tx: &mut Tx<P>, waker: Option<Waker>) -> Result<Watch<P>, Failure>;

    /// Ends a watch. The calling thread must have no transaction open that holds anything.
    fn unwatch(&self, watch: Watch<P>);

    /// A non-transactional read with its barrier. `thread` is the caller's [`Peer::id`], or 0.
    ///
    /// A dependent read waits for any commit, so a signal handler must not make one.
    unsafe fn nt_read(&self, thread: usize, address: usize, kind: ReadKind) -> usize;

    /// A non-transactional update. Returns the old value, except for [`Update::Store`].
    unsafe fn nt_update(&self, peer: &Peer<P>, address: usize, update: Update) -> Result<usize>;

    /// Runs `store`, which changes only `words`, as one non-transactional write.
    unsafe fn nt_exclusive(
        &self,
        peer: &Peer<P>,
        words: Range<usize>,
        store: &mut dyn FnMut(),
    ) -> Result<()>;
}
