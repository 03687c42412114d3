//! Freed memory waits until no transaction can still read it.
//!
//! Every transaction is pinned in a `crossbeam-epoch` collector. A thread gathers what its commits
//! have freed into a batch, and defers the batch as a whole. When its time has come, the batch only
//! moves to the dump: destructors are the user's code, so they run later, between transactions.

use super::lock;
use super::pin::{LastingPin, Loan};
use super::recycle::{self, Recycled};
use super::runtime::Runtime;
use super::thread::Thread;
use super::transaction::NO_HANDLE;
use crate::Result;
use crate::engine::Peer;
use crate::hardware::{Hardware, blocking, os, spare, try_box};
use crossbeam_epoch::{Collector, Guard, LocalHandle};
use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

/// A batch is handed in when it has this many entries, or this many bytes.
const BATCH_LEN: usize = 256;
pub const BATCH_BYTES: usize = 256 << 10;

/// With more than this many bytes waiting, a thread that hands in more naps, to let a descheduled
/// transaction finish. After `MOST_NAPS` in vain that transaction counts as stalled.
const BACKLOG_BYTES: usize = 16 << 20;
const MOST_NAPS: usize = 200;
const NAP: u64 = 1_000_000;

/// With more than this many bytes waiting, pins that were last renewed this long ago are evicted.
const EVICT_ABOVE_BYTES: usize = BATCH_BYTES;
const STALE_PIN: u64 = 200_000;

pub struct Garbage {
    /// `None` for a block from `malloc`, whose usable size is then `size`.
    pub destroy: Option<unsafe fn(usize)>,
    pub address: usize,
    pub size: usize,
}

fn weight(garbage: &[Garbage]) -> usize {
    garbage.iter().fold(0, |sum, garbage| {
        sum.saturating_add(garbage.size + size_of::<Garbage>())
    })
}

/// All garbage that threads have handed in. Its atomics are hints that order nothing.
#[derive(Default)]
#[repr(align(128))]
pub struct Dump {
    collector: Collector,
    pins: Mutex<Vec<&'static LastingPin>>,
    batches: Mutex<Batches>,
    has_ready: AtomicBool,
    waiting_bytes: AtomicUsize,
    naps: AtomicUsize,
}

#[derive(Default)]
struct Batches {
    /// No transaction can read these any more.
    ready: Vec<Vec<Garbage>>,
    /// Emptied, for reuse.
    spare: Vec<Vec<Garbage>>,
}

impl Dump {
    /// Holds the mutexes, for a `fork`.
    pub fn freeze(&'static self) -> impl Sized {
        (lock(&self.pins), lock(&self.batches))
    }

    fn accept(&self, batch: Vec<Garbage>, bytes: usize) {
        self.waiting_bytes.fetch_sub(bytes, Relaxed);
        self.naps.store(0, Relaxed);
        self.make_ready(batch);
    }

    fn make_ready(&self, batch: Vec<Garbage>) {
        let mut batches = lock(&self.batches);
        // Without memory even for this, the batch leaks.
        if batches.ready.try_reserve(1).is_ok() {
            batches.ready.push(batch);
            self.has_ready.store(true, Relaxed);
        }
    }

    /// Runs the destructors that are due. The calling thread is outside any transaction.
    /// If its state is given, it keeps small blocks for reuse.
    pub fn destroy_ready(&self, thread: Option<&Thread>) {
        let mut emptied: Option<Vec<Garbage>> = None;
        while self.has_ready.load(Relaxed) || emptied.is_some() {
            let mut batches = lock(&self.batches);
            if let Some(batch) = emptied.take()
                && batch.capacity() <= 4 * BATCH_LEN
                && batches.spare.len() < 64
                && batches.spare.try_reserve(1).is_ok()
            {
                batches.spare.push(batch);
            }
            emptied = batches.ready.pop();
            self.has_ready.store(!batches.ready.is_empty(), Relaxed);
            drop(batches);
            for garbage in emptied.iter_mut().flat_map(|batch| batch.drain(..)) {
                // SAFETY: the promises made to `Handle::retire` and `Handle::free`. The state is the
                // calling thread's, and the reference ends before the next destructor runs.
                unsafe {
                    match (garbage.destroy, thread) {
                        (Some(destroy), _) => destroy(garbage.address),
                        (None, Some(thread)) => thread
                            .transaction()
                            .reclaimer
                            .recycled
                            .free(garbage.address, garbage.size),
                        (None, None) => recycle::free(garbage.address),
                    }
                }
            }
        }
    }
}

/// One thread's part in reclamation.
pub struct Reclaimer {
    pub lasting: &'static LastingPin,
    /// The pin of one transaction that the lasting pin does not cover.
    guard: Option<Guard>,
    local: LocalHandle,
    /// What was freed: for certain up to `confirmed`, and by the open transaction after that.
    batch: Vec<Garbage>,
    confirmed: usize,
    bytes: usize,
    pub recycled: Recycled,
}

impl Reclaimer {
    pub fn new(dump: &Dump, peer: &'static Peer<Hardware>) -> Result<Self> {
        let mut pins = lock(&dump.pins);
        pins.try_reserve(1)?;
        let lasting = Box::leak(try_box(LastingPin::new(dump.collector.register(), peer))?);
        pins.push(lasting);
        Ok(Self {
            lasting,
            guard: None,
            local: dump.collector.register(),
            batch: Vec::new(),
            confirmed: 0,
            bytes: 0,
            recycled: Recycled::default(),
        })
    }

    /// Pins for one transaction. This is also a full fence.
    pub fn pin(&mut self) {
        self.guard = Some(self.local.pin());
    }

    #[inline]
    pub fn unpin(&mut self) {
        self.guard = None;
    }

    /// Lends the pin of the open transaction. A fresh pin would not do: its epoch may be later.
    #[inline]
    pub fn lend_pin(&self) -> Loan {
        match self.guard {
            Some(_) => Loan::Own {
                _guard: self.local.pin(),
            },
            None => Loan::of_lasting(self.lasting),
        }
    }

    #[inline]
    pub fn push(&mut self, garbage: Garbage) -> Result<()> {
        self.batch.try_reserve(1)?;
        self.batch.push(garbage);
        Ok(())
    }

    /// What the open transaction has freed.
    pub fn tentative_garbage(&self) -> &[Garbage] {
        &self.batch[self.confirmed..]
    }

    /// How much that is: a mark for `take_back`.
    pub fn tentative(&self) -> usize {
        self.batch.len() - self.confirmed
    }

    pub fn take_back(&mut self, mark: usize) {
        self.batch.truncate(self.confirmed + mark);
    }

    /// Makes the frees of a transaction that has ended final, and returns whether it handed them in.
    #[inline]
    pub fn confirm(&mut self, runtime: &'static Runtime) -> bool {
        self.bytes = self.bytes.saturating_add(weight(self.tentative_garbage()));
        self.confirmed = self.batch.len();
        let is_full = self.confirmed >= BATCH_LEN || self.bytes >= BATCH_BYTES;
        if is_full {
            self.hand_in(runtime);
        }
        is_full
    }

    /// Defers the batch. No transaction is open.
    #[cold]
    pub fn hand_in(&mut self, runtime: &'static Runtime) {
        let dump = &runtime.dump;
        // Without memory the batch stays here, for a later attempt.
        if self.batch.is_empty() || spare::stock().is_err() {
            return;
        }
        let batch = std::mem::replace(
            &mut self.batch,
            lock(&dump.batches).spare.pop().unwrap_or_default(),
        );
        let bytes = std::mem::take(&mut self.bytes);
        self.confirmed = 0;
        let waiting = dump
            .waiting_bytes
            .fetch_add(bytes, Relaxed)
            .saturating_add(bytes);
        // The mutex keeps a `fork` from leaving this pin behind.
        let pins = lock(&dump.pins);
        let guard = self.local.pin();
        guard.defer(move || dump.accept(batch, bytes));
        guard.flush();
        drop((guard, pins));
        if waiting >= EVICT_ABOVE_BYTES {
            self.advance(runtime, STALE_PIN);
        }
        while dump.waiting_bytes.load(Relaxed) > BACKLOG_BYTES
            && dump.naps.fetch_add(1, Relaxed) < MOST_NAPS
        {
            blocking(|| os::sleep_while(&AtomicUsize::new(0), 0, Some(os::now() + NAP)));
            self.advance(runtime, STALE_PIN);
        }
    }

    /// Leaves the thread's pin, garbage and spare blocks to those that run while it does not. If many
    /// threads each kept some, the program's live data would spread over ever more cache lines.
    pub fn step_aside(&mut self, runtime: &'static Runtime) {
        self.lasting.release();
        self.hand_in(runtime);
        if self.recycled.is_empty() {
            return;
        }
        let mut batch = lock(&runtime.dump.batches).spare.pop().unwrap_or_default();
        if self.recycled.give_up(&mut batch) {
            runtime.dump.make_ready(batch);
        }
    }

    /// Moves the epoch on far enough for all that was deferred, unless a transaction holds it back.
    /// Evicts the pins that are older than `age`.
    fn advance(&self, runtime: &Runtime, age: u64) {
        self.lasting.release();
        let time = os::now().saturating_sub(age);
        let pins = lock(&runtime.dump.pins);
        pins.iter().for_each(|pin| pin.evict(time));
        (0..3)
            .take_while(|_| spare::stock().is_ok())
            .for_each(|_| self.local.pin().flush());
    }
}

/// As [`Handle::retire`](super::Handle::retire), for a block that an earlier commit has unlinked.
/// Fails inside a transaction.
///
/// # Safety
///
/// As for `Handle::retire`.
#[inline]
pub unsafe fn retire_unlinked(
    destroy: unsafe fn(usize),
    address: usize,
    size: usize,
) -> Result<()> {
    let thread = Thread::get()?;
    let dump = &thread.runtime.dump;
    // SAFETY: this is the thread, and the reference ends before the destructors run.
    let transaction = unsafe { thread.transaction() };
    if transaction.handle != NO_HANDLE {
        return Err(crate::Error::InTransaction);
    }
    transaction.reclaimer.push(Garbage {
        destroy: Some(destroy),
        address,
        size,
    })?;
    if transaction.reclaimer.confirm(thread.runtime) {
        dump.destroy_ready(Some(thread));
    }
    Ok(())
}

/// Destroys now what this thread has freed, and what others have handed in, as far as no running
/// transaction can still read it. Does nothing inside a transaction.
pub fn collect() {
    let Some(Ok(thread)) = Runtime::existing().map(|_| Thread::get()) else {
        return;
    };
    let dump = &thread.runtime.dump;
    // SAFETY: this is the thread, and the reference ends before the destructors run.
    let transaction = unsafe { thread.transaction() };
    if transaction.handle != NO_HANDLE {
        return;
    }
    transaction.reclaimer.hand_in(thread.runtime);
    // Each round takes a bounded number of batches, so go on while rounds achieve something.
    let mut waiting = usize::MAX;
    while std::mem::replace(&mut waiting, dump.waiting_bytes.load(Relaxed)) > waiting
        && waiting != 0
    {
        transaction.reclaimer.advance(thread.runtime, 0);
    }
    transaction.reclaimer.recycled.clear();
    dump.destroy_ready(None);
}
