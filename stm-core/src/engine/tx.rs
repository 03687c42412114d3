//! The part of a transaction that all engines share: buffering, closed nesting and failure.
//!
//! A failure belongs to one nesting level. That level and all inside it can no longer commit, and
//! each of their operations reports the failure again. When that level ends, the one around it
//! goes on. A conflict belongs to the level that made the oldest stale read, so an inner
//! transaction runs again by itself where that helps, and is told to pass the conflict up where
//! it does not.

mod end;

use super::contention::Contention;
use super::{Bytes, Counter, Peer, Platform, Protocol, ReadLog, Watch, WriteLog};
use crate::{Error, Result};
use std::hash::{Hash, Hasher};
use std::ptr::NonNull;
use std::task::Waker;

/// How deep transactions may nest, the outermost included.
pub const MAX_NESTING: usize = 16_384;

/// Conflicts of inner transactions after which the outermost runs again, under the starvation guard.
const INNER_CONFLICTS: u32 = 4;

/// The value of [`Tx::key`] that opens the fast path to nobody.
const NO_FAST_PATH: usize = 0;

/// Why an engine could not carry out a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// The entry of the read log at this index is the oldest that no longer holds.
    Stale(usize),
    /// Anything else.
    Error(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

/// Where the logs stood when an inner transaction began.
#[derive(Clone, Copy, Default)]
struct Level {
    reads: usize,
    writes: usize,
    is_alternative: bool,
}

#[derive(Clone, Copy)]
struct Doom {
    error: Error,
    /// The depth of the outermost level that cannot commit; 1 is the outermost of all.
    depth: usize,
    counter: Counter,
}

/// What a transaction holds against other threads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Hold {
    Nothing,
    /// Other writers wait, until the given time at the latest.
    Lease(u64),
    /// Other writers wait.
    Irrevocable,
    /// Other readers wait too, and the transaction works in place.
    Serial,
}

/// One thread's transaction, reused from one to the next.
///
/// The first four fields are used by the inline `tm_read` and `tm_write` of the C header.
#[repr(C)]
pub struct Tx<P: Platform> {
    /// `token` while accesses may take the fast path, and else [`NO_FAST_PATH`].
    key: usize,
    /// The clock's value when all reads were last known to hold. On the fast path, while the clock
    /// still holds it, a plain load is a valid transactional read.
    pub(super) expected: usize,
    /// The words read.
    pub reads: ReadLog,
    /// The words written.
    pub writes: WriteLog,
    /// What a caller of the fast path has to present. It is never 0.
    token: usize,
    /// Whether the transaction has not failed, nested, held or watched anything, and does not follow
    /// a conflict. Most have not, and begin and end without looking at any of that.
    pub(super) is_plain: bool,
    pub(super) hold: Hold,
    pub(super) contention: Contention,
    /// A watch on the first `watched` reads.
    pub(super) watch: Option<Watch<P>>,
    pub(super) watched: usize,
    /// How many reads were checked again in this attempt.
    pub(super) rechecked: usize,
    /// The values read, for an engine that has no versions.
    pub seen: WriteLog,
    /// The [`Peer::id`] of the thread that runs the transaction.
    pub thread: usize,
    /// The word behind the last conflict.
    pub culprit: Option<usize>,
    peer: NonNull<Peer<P>>,
    inner: Vec<Level>,
    doom: Option<Doom>,
}

// SAFETY: the peer is `Sync`, and outlives the transaction by the promise made to `new`.
unsafe impl<P: Platform> Send for Tx<P> {}

impl<P: Platform> Tx<P> {
    /// The offsets of the key and the expected clock value, which the C header relies on.
    pub const INLINE_OFFSETS: [usize; 2] = [
        std::mem::offset_of!(Self, key),
        std::mem::offset_of!(Self, expected),
    ];

    /// An idle transaction.
    ///
    /// # Safety
    ///
    /// The peer outlives it, and no other `Tx` has that peer.
    pub unsafe fn new(platform: &P, peer: &Peer<P>) -> Self {
        Self {
            key: NO_FAST_PATH,
            expected: 0,
            token: 1,
            is_plain: true,
            reads: ReadLog::default(),
            writes: WriteLog::default(),

            hold: Hold::Nothing,
            contention: Contention::new(platform.limits().patience),
            watch: None,
            watched: 0,
            rechecked: 0,
            seen: WriteLog::default(),
            thread: peer.id(),
            culprit: None,
            peer: peer.into(),
            inner: Vec::new(),
            doom: None,
        }
    }

    /// The peer that counts for this transaction.
    #[inline(always)]
    pub fn peer(&self) -> &Peer<P> {
        // SAFETY: the promise made to `new`.
        unsafe { self.peer.as_ref() }
    }

    /// How many levels are open, given that the outermost is.
    #[inline]
    pub fn depth(&self) -> usize {
        self.inner.len() + 1
    }

    /// Feeds `hasher` all that bears on what the transaction does next, for a model checker that
    /// merges equal states. Returns false if there is more to it: a watch, nesting or a failure.
    pub fn hash_state(&self, is_open: bool, hasher: &mut impl Hasher) -> bool {
        // No `..` here: a new field must be hashed, or be known not to matter.
        let Self {
            key,
            expected,
            reads,
            writes,
            token: _,
            is_plain,
            hold,
            contention,
            watch,
            watched,
            rechecked,
            seen,
            thread: _,
            culprit: _,
            peer: _,
            inner,
            doom,
        } = self;
        (key, is_plain, hold, contention, watched, rechecked).hash(hasher);
        (reads.as_slice(), reads.room()).hash(hasher);
        is_open.then_some(expected).hash(hasher);
        for log in [writes, seen] {
            log.len().hash(hasher);
            log.iter()
                .for_each(|write| (write.address, write.value, write.bytes().0).hash(hasher));
        }
        watch.is_none() && inner.is_empty() && doom.is_none()
    }

    /// Frees logs that are larger than recent transactions needed. No transaction is open.
    pub fn trim(&mut self) {
        self.reads.trim();
        self.writes.trim();
        self.seen.trim();
    }

    /// Whether the transaction can no longer conflict.
    pub fn is_irrevocable(&self) -> bool {
        self.hold >= Hold::Irrevocable
    }

    /// Whether the transaction works in place.
    #[inline]
    pub fn is_serial(&self) -> bool {
        self.hold == Hold::Serial
    }

    /// Whether reads and writes may skip the engine while the clock stands still.
    #[inline(always)]
    pub fn has_fast_path(&self) -> bool {
        self.key != NO_FAST_PATH
    }

    /// Whether the fast path is open to this token.
    #[inline(always)]
    pub fn admits(&self, token: usize) -> bool {
        self.key == token
    }

    /// Sets the token of a transaction that is about to begin.
    #[inline(always)]
    pub fn set_first_token(&mut self, token: usize) {
        self.token = token;
    }

    /// Sets what callers of the fast path have to present, which is not 0.
    #[inline(always)]
    pub fn set_token(&mut self, token: usize) {
        self.token = token;
        if self.has_fast_path() {
            self.key = token;
        }
    }

    #[inline(always)]
    pub(super) fn enter_fast_path(&mut self, expected: usize) {
        (self.key, self.expected) = (self.token, expected);
    }

    /// Sends the next access through the engine.
    #[inline(always)]
    pub fn leave_fast_path(&mut self) {
        self.key = NO_FAST_PATH;
    }

    /// The reason why the innermost level cannot commit, if there is one.
    #[inline(always)]
    pub fn status(&self) -> Result<()> {
        match self.doom {
            None => Ok(()),
            Some(Doom {
                error: Error::Conflict,
                depth,
                ..
            }) if depth < self.depth() => Err(Error::OuterConflict),
            Some(doom) => Err(doom.error),
        }
    }

    /// Opens a level inside the current one. A retry within an alternative fails only that.
    pub fn begin_inner(&mut self, is_alternative: bool) -> Result<()> {
        if self.depth() == MAX_NESTING {
            return Err(Error::NestingLimit);
        }
        self.inner.try_reserve(1)?;
        self.is_plain = false;
        self.inner.push(Level {
            reads: self.reads.len(),
            writes: self.writes.len(),
            is_alternative,
        });
        Ok(())
    }

    /// Returns a word of which the given bytes are as this transaction sees them.
    ///
    /// # Safety
    ///
    /// As for [`Protocol`].
    #[inline]
    pub unsafe fn read(
        &mut self,
        engine: &(impl Protocol<P> + ?Sized),
        address: usize,
        bytes: Bytes,
    ) -> Result<usize> {
        self.status()?;
        let (own_value, own_bytes) = self
            .writes
            .find(address)
            .map_or((0, Bytes::NONE), |own| (own.value, own.bytes()));
        if own_bytes.covers(bytes) {
            return Ok(own_value);
        }
        // SAFETY: the caller's promise.
        match unsafe { engine.load(self, address) } {
            Ok(value) => Ok(own_bytes.merge(own_value, value)),
            Err(failure) => Err(self.fail(failure, Counter::ReadConflicts)),
        }
    }

    /// Buffers a write of the given bytes, which are adjacent.
    ///
    /// # Safety
    ///
    /// As for [`Protocol`].
    #[inline]
    pub unsafe fn write(
        &mut self,
        engine: &(impl Protocol<P> + ?Sized),
        address: usize,
        value: usize,
        bytes: Bytes,
    ) -> Result<()> {
        self.status()?;
        if !self.has_fast_path()
            // SAFETY: the caller's promise.
            && let Err(failure) = unsafe { engine.admit_write(self, address) }
        {
            return Err(self.fail(failure, Counter::ReadConflicts));
        }
        let (mark, capacity) = (
            self.innermost().writes,
            engine.platform().limits().log_capacity,
        );
        self.writes
            .push(address, value, bytes, mark, capacity)
            .map_err(|error| self.fail_with(error))
    }

    /// Buffers a write on the fast path, if that needs no search: it is the first to its word, or it
    /// follows one to the same word, as the writes to an array of narrow elements do.
    #[inline(always)]
    pub fn try_write(&mut self, address: usize, value: usize, bytes: Bytes) -> bool {
        self.writes.try_push(address, value, bytes)
            || (self.inner.is_empty() && self.writes.try_overwrite(address, value, bytes, 0))
    }

    /// Logs a read.
    #[inline]
    pub fn log_read(&mut self, platform: &P, address: usize) -> Result<()> {
        while !self.reads.try_push(address) {
            let fixed = self.innermost().reads.max(self.watched);
            self.reads
                .make_room(fixed, platform.limits().log_capacity)?;
        }
        Ok(())
    }

    /// Takes a hold, which the end of the transaction gives up.
    pub(super) fn take_hold(&mut self, hold: Hold) {
        (self.hold, self.is_plain) = (hold, false);
    }

    /// Makes sure that the transaction will not conflict.
    pub fn make_irrevocable(&mut self, engine: &(impl Protocol<P> + ?Sized)) -> Result<()> {
        self.status()?;
        if !self.is_irrevocable() {
            engine
                .make_irrevocable(self)
                .map_err(|failure| self.fail(failure, Counter::CommitConflicts))?;
            self.peer().count(Counter::Irrevocable);
        }
        Ok(())
    }

    /// Writes the buffer back for good, and lets the transaction go on in place.
    ///
    /// # Safety
    ///
    /// As for [`Protocol`].
    pub unsafe fn make_serial(&mut self, engine: &(impl Protocol<P> + ?Sized)) -> Result<()> {
        self.status()?;
        if !self.is_serial() {
            // SAFETY: the caller's promise.
            unsafe { engine.make_serial(self) }
                .map_err(|failure| self.fail(failure, Counter::CommitConflicts))?;
            self.peer().count(Counter::Serial);
            self.writes.clear();
            self.leave_fast_path();
        }
        Ok(())
    }

    /// Gives up until a word that was read changes.
    ///
    /// Within an alternative, that fails with [`Error::Retry`]. Otherwise the whole transaction is
    /// doomed and holds nothing any more, and the result is a watch to wait on.
    ///
    /// # Safety
    ///
    /// As for [`Protocol`].
    pub unsafe fn retry(
        &mut self,
        engine: &(impl Protocol<P> + ?Sized),
        waker: Option<Waker>,
    ) -> Result<Watch<P>> {
        self.status()?;
        if let Some(index) = self.inner.iter().rposition(|level| level.is_alternative) {
            return Err(self.doom(Error::Retry, index + 2, Counter::Retries));
        }
        if self.is_irrevocable() {
            return Err(self.fail_with(Error::Irrevocable));
        }
        if self.reads.is_empty() {
            return Err(self.fail_with(Error::EmptyRetry));
        }
        engine
            .platform()
            .may_allocate()
            .map_err(|error| self.fail_with(error))?;
        // SAFETY: the caller's promise.
        let watch = unsafe { engine.watch(self, waker) }
            .map_err(|failure| self.fail(failure, Counter::ReadConflicts))?;
        engine.release(self);
        self.doom(Error::Conflict, 1, Counter::Retries);
        Ok(watch)
    }

    /// Makes the outermost transaction report that its retry timed out.
    pub fn time_out(&mut self) -> Error {
        self.doom(Error::Timeout, 1, Counter::Retries)
    }

    /// Makes the outermost level conflict, for a caller that cannot run an inner one again.
    pub fn conflict_outermost(&mut self) {
        let counter = self
            .doom
            .map_or(Counter::ReadConflicts, |doom| doom.counter);
        self.doom(Error::Conflict, 1, counter);
    }

    /// Fails the innermost level, unless it has failed already, and returns its status.
    #[cold]
    pub fn fail_with(&mut self, error: Error) -> Error {
        let counter = if error == Error::Cancelled {
            Counter::UserAborts
        } else {
            Counter::Errors
        };
        self.status()
            .err()
            .unwrap_or_else(|| self.doom(error, self.depth(), counter))
    }

    #[cold]
    fn fail(&mut self, failure: Failure, counter: Counter) -> Error {
        let index = match failure {
            Failure::Stale(index) => index,
            Failure::Error(error) => return self.fail_with(error),
        };
        self.culprit = self.reads.as_slice().get(index).copied();
        let depth = match self.contention.conflicts {
            ..INNER_CONFLICTS => 1 + self.inner.partition_point(|level| level.reads <= index),
            _ => 1,
        };
        self.doom(Error::Conflict, depth, counter)
    }

    fn doom(&mut self, error: Error, depth: usize, counter: Counter) -> Error {
        self.leave_fast_path();
        self.is_plain = false;
        self.doom = Some(Doom {
            error,
            depth,
            counter,
        });
        self.status().err().unwrap_or(error)
    }

    #[inline]
    fn innermost(&self) -> Level {
        let level = self.inner.last().copied().unwrap_or_default();
        // The buffer is emptied under its levels when the transaction becomes serial.
        Level {
            writes: level.writes.min(self.writes.len()),
            ..level
        }
    }
}
