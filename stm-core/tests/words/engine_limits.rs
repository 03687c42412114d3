//! The `records` engine at its edges: a clock that wraps, and transactions of millions of words.

use jungle_stm::engine::{Bytes, Platform, Protocol, Records, Tx, Update};
use jungle_stm::hardware::Hardware;
use jungle_stm::{Error, Result};
use std::sync::atomic::Ordering::{self, Relaxed};
use std::sync::atomic::{AtomicU64, AtomicUsize};

/// The hardware, counting how often a record is looked at.
struct Counting(Hardware, AtomicU64);

impl Platform for Counting {
    type Atomic = AtomicUsize;

    unsafe fn word(&self, address: usize) -> &AtomicUsize {
        // SAFETY: the caller's promise.
        unsafe { self.0.word(address) }
    }

    fn record(&self, address: usize) -> Option<&AtomicUsize> {
        self.1.fetch_add(1, Relaxed);
        self.0.record(address)
    }

    fn make_record(&self, address: usize) -> Result<&AtomicUsize> {
        self.0.make_record(address)
    }

    fn wait_while(&self, _: &AtomicUsize, _: usize, _: Option<u64>) {
        panic!("one thread has nobody to wait for");
    }

    fn fence(&self, order: Ordering) {
        self.0.fence(order);
    }
}

/// An engine over its own words, with one transaction and one non-transactional writer.
struct Bench {
    tx: Tx<Counting>,
    writer: Tx<Counting>,
    engine: Box<Records<Counting>>,
    words: Vec<AtomicUsize>,
}

impl Bench {
    fn new(words: usize, ticks_before_wrap: usize) -> Self {
        let engine = Box::new(Records::with_ticks_before_wrap(
            Counting(Hardware::new().unwrap(), 0.into()),
            ticks_before_wrap,
        ));
        // SAFETY: each peer is new, and the engine is dropped after the transactions.
        let [tx, writer] =
            [(); 2].map(|()| unsafe { Tx::new(engine.platform(), engine.peers().add().unwrap()) });
        Self {
            tx,
            writer,
            engine,
            words: (0..words).map(|_| 0.into()).collect(),
        }
    }

    fn address(&self, word: usize) -> usize {
        self.words[word].as_ptr().expose_provenance()
    }

    fn begin(&mut self) {
        self.engine.begin(&mut self.tx).unwrap();
    }

    fn read(&mut self, word: usize) -> Result<usize> {
        let address = self.address(word);
        // SAFETY: the word lives as long as the transaction.
        unsafe { self.tx.read(&*self.engine, address, Bytes::ALL) }
    }

    fn commit(&mut self) -> Result<()> {
        // SAFETY: the words live as long as the transaction.
        unsafe { self.tx.commit(&*self.engine) }
    }

    fn nt_add(&self, word: usize) {
        // SAFETY: the word is alive.
        unsafe {
            self.engine
                .nt_update(self.writer.peer(), self.address(word), Update::Add(1))
        }
        .unwrap();
    }
}

#[test]
fn a_stale_read_is_caught_wherever_the_clock_wraps() {
    for ticks_before_wrap in 0..12 {
        let mut bench = Bench::new(3, ticks_before_wrap);
        bench.nt_add(0);
        for round in 1..4 {
            bench.begin();
            assert_eq!(bench.read(0), Ok(round));
            bench.nt_add(1);
            assert_eq!(
                bench.read(1),
                Ok(round),
                "an unrelated write is no conflict"
            );
            bench.nt_add(0);
            assert_eq!(
                bench.read(2),
                Err(Error::Conflict),
                "wrap after {ticks_before_wrap}, round {round}"
            );
            assert_eq!(bench.commit(), Err(Error::Conflict));
        }
    }
}

#[test]
fn a_word_that_was_never_written_does_not_look_new_near_the_wrap() {
    let mut bench = Bench::new(2, 1000);
    bench.begin();
    assert_eq!(bench.read(0), Ok(0));
    bench.nt_add(1);
    assert_eq!((bench.read(1), bench.commit()), (Ok(1), Ok(())));
}

/// The records looked at by a transaction of this many reads, with an unrelated write between
/// every ten of them.
fn work(reads: usize) -> u64 {
    let mut bench = Bench::new(reads + 1, 0);
    bench.begin();
    for word in 0..reads {
        if word % 10 == 0 {
            bench.nt_add(reads);
        }
        bench.read(word).unwrap();
    }
    let work = bench.engine.platform().1.load(Relaxed);
    bench.nt_add(0);
    assert_eq!(
        bench.read(1),
        Err(Error::Conflict),
        "the oldest read is still protected"
    );
    bench.commit().unwrap_err();
    assert!(bench.engine.is_idle());
    work
}

#[test]
fn a_long_transaction_stays_linear_beside_unrelated_writes() {
    let (small, large) = (work(200_000), work(2_000_000));
    assert!(
        large <= 11 * small && large <= 8 * 2_000_000,
        "{small} and {large} records looked at"
    );
}

#[test]
fn polling_a_few_words_takes_bounded_memory() {
    let mut bench = Bench::new(3, 0);
    bench.begin();
    for round in 0..100_000 {
        bench.read(round % 3).unwrap();
    }
    assert!(bench.tx.reads.len() <= 8192);
    bench.nt_add(1);
    assert_eq!(bench.read(0), Err(Error::Conflict));
}
