//! The `records` engine on loom's atomics, and the means to run small programs on it.

use jungle_stm::engine::{
    Activity, Atomic, Bytes, Fault, Limits, Peer, Platform, Protocol, Records, Tx, Update,
};
use jungle_stm::{Error, ReadKind, Result};
use loom::sync::atomic::AtomicUsize;
use std::sync::Arc;
use std::sync::atomic::Ordering::{self, Relaxed};

/// Keeps the few programs in which both threads spin short. The litmus explorer has no such bound.
const MOST_RUNS: usize = 10_000;

/// Thresholds that reach the rare paths at once.
pub const EAGER: Limits = Limits {
    patience: 1,
    watch_above: 0,
    open_after: 1,
    log_capacity: 1,
};

pub const X: usize = 0;
pub const Y: usize = 8;

pub struct Word(AtomicUsize);

impl Atomic for Word {
    fn new(value: usize) -> Self {
        Self(AtomicUsize::new(value))
    }

    fn load(&self, order: Ordering) -> usize {
        self.0.load(order)
    }

    fn store(&self, value: usize, order: Ordering) {
        // Loom does not order a store after a concurrent read-modify-write, which loses the store.
        self.0.swap(value, order);
    }

    fn fetch_or(&self, bits: usize, order: Ordering) -> usize {
        self.0.fetch_or(bits, order)
    }

    fn compare_exchange(
        &self,
        old: usize,
        new: usize,
        success: Ordering,
        failure: Ordering,
    ) -> Result<usize, usize> {
        self.0.compare_exchange(old, new, success, failure)
    }
}

/// Two words and their records.
pub struct Loom {
    words: [Word; 2],
    records: [Word; 2],
    limits: Limits,
    fault: Option<Fault>,
}

impl Platform for Loom {
    type Atomic = Word;

    fn limits(&self) -> Limits {
        self.limits
    }

    fn has(&self, fault: Fault) -> bool {
        self.fault == Some(fault)
    }

    unsafe fn word(&self, address: usize) -> &Word {
        &self.words[address / 8]
    }

    fn record(&self, address: usize) -> Option<&Word> {
        Some(&self.records[address / 8])
    }

    fn make_record(&self, address: usize) -> Result<&Word> {
        Ok(&self.records[address / 8])
    }

    fn wait_while(&self, word: &Word, seen: usize, _: Option<u64>) {
        while word.load(Relaxed) == seen {
            loom::thread::yield_now();
        }
    }

    fn fence(&self, order: Ordering) {
        loom::sync::atomic::fence(order);
    }
}

/// One thread's view of the engine. All addresses are `X` or `Y`, so every access is safe.
pub struct Thread {
    pub tx: Tx<Loom>,
    pub engine: Arc<Records<Loom>>,
}

impl Thread {
    fn new(engine: Arc<Records<Loom>>) -> Self {
        // SAFETY: the peer is new, and `engine` keeps it alive for as long as `tx`.
        let tx = unsafe { Tx::new(engine.platform(), engine.peers().add().unwrap()) };
        Self { tx, engine }
    }

    /// Another thread of the same engine.
    pub fn sibling(&self) -> Self {
        Self::new(self.engine.clone())
    }

    pub fn spawn<T: 'static>(
        &self,
        body: impl FnOnce(&mut Self) -> T + 'static,
    ) -> Box<dyn FnOnce() -> T> {
        let mut sibling = self.sibling();
        let thread = loom::thread::spawn(move || body(&mut sibling));
        Box::new(move || thread.join().unwrap())
    }

    pub fn peer(&self) -> &Peer<Loom> {
        self.tx.peer()
    }

    pub fn begin(&mut self) {
        self.engine.begin(&mut self.tx).unwrap();
    }

    pub fn abort(&mut self) {
        self.tx.abort(&*self.engine);
        self.leave();
    }

    fn leave(&self) {
        self.peer().set_activity(Activity::IDLE, Ordering::Release);
    }

    pub fn try_solo(&self) -> bool {
        self.engine.try_solo(self.peer())
    }

    /// One attempt at a transaction.
    pub fn attempt<T>(&mut self, body: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.begin();
        let value = body(self).inspect_err(|_| self.abort())?;
        // SAFETY: see the type.
        let result = unsafe {
            match self.engine.try_commit(&mut self.tx) {
                true => Ok(()),
                false => self.tx.commit(&*self.engine),
            }
        };
        self.leave();
        result.map(|()| value)
    }

    pub fn atomically<T>(&mut self, mut body: impl FnMut(&mut Self) -> Result<T>) -> T {
        loop {
            match self.attempt(&mut body) {
                Err(Error::Conflict) => {}
                result => return result.unwrap(),
            }
        }
    }

    pub fn read(&mut self, address: usize) -> Result<usize> {
        // SAFETY: see the type.
        unsafe { self.tx.read(&*self.engine, address, Bytes::ALL) }
    }

    pub fn write(&mut self, address: usize, value: usize) -> Result<()> {
        self.write_bytes(address, value, Bytes::ALL)
    }

    pub fn write_bytes(&mut self, address: usize, value: usize, bytes: Bytes) -> Result<()> {
        // SAFETY: see the type.
        unsafe { self.tx.write(&*self.engine, address, value, bytes) }
    }

    pub fn increment(&mut self, address: usize) -> Result<()> {
        let value = self.read(address)?;
        self.write(address, value + 1)
    }

    pub fn nt_read(&self, address: usize, kind: ReadKind) -> usize {
        // SAFETY: see the type.
        unsafe { self.engine.nt_read(self.peer().id(), address, kind) }
    }

    pub fn nt_update(&self, address: usize, update: Update) -> Result<usize> {
        // SAFETY: see the type.
        unsafe { self.engine.nt_update(self.peer(), address, update) }
    }

    pub fn nt_write(&self, address: usize, value: usize) {
        self.nt_update(address, Update::Store(value, Bytes::ALL))
            .unwrap();
    }

    pub fn word(&self, address: usize) -> &Word {
        &self.engine.platform().words[address / 8]
    }

    /// A plain load, or a read whose barrier was dropped.
    pub fn load(&self, address: usize) -> usize {
        self.word(address).load(Relaxed)
    }

    /// A plain store. A privatized word is not raced with, so a real program needs no order here;
    /// the model needs Release to stand for the dependency on the privatizing transaction.
    pub fn store(&self, address: usize, value: usize) {
        self.word(address).store(value, Ordering::Release);
    }
}

/// A program that returns whether its outcome is allowed.
pub trait Program: Fn(&mut Thread) -> bool + Copy + Send + Sync + 'static {}

impl<F: Fn(&mut Thread) -> bool + Copy + Send + Sync + 'static> Program for F {}

/// Whether every run with up to two preemptions, of the first `MOST_RUNS`, has an allowed outcome.
pub fn holds(limits: Limits, fault: Option<Fault>, program: impl Program) -> bool {
    let holds = Arc::new(std::sync::atomic::AtomicBool::new(true));
    let result = holds.clone();
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(2);
    builder.max_permutations = Some(MOST_RUNS);
    builder.checkpoint_interval = MOST_RUNS;
    builder.check(move || {
        let [words, records] = [(); 2].map(|()| [Word::new(0), Word::new(0)]);
        let engine = Records::new(Loom {
            words,
            records,
            limits,
            fault,
        });
        holds.fetch_and(program(&mut Thread::new(Arc::new(engine))), Relaxed);
    });
    result.load(Relaxed)
}

/// The program is right on the engine that ships, and goes wrong with each of these faults.
#[track_caller]
pub fn check_with(limits: Limits, faults: &[Fault], program: impl Program) {
    assert!(
        holds(limits, None, program),
        "a forbidden outcome is reachable"
    );
    for &fault in faults {
        assert!(
            !holds(limits, Some(fault), program),
            "the test does not notice {fault:?}"
        );
    }
}

#[track_caller]
pub fn check(faults: &[Fault], program: impl Program) {
    check_with(Limits::TUNED, faults, program);
}
