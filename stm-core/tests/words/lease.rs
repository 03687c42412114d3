//! How long the lease of a starving transaction holds a writer up, by a made-up clock.

use jungle_stm::engine::{Bytes, Platform, Protocol, Records, Tx, Update};
use jungle_stm::hardware::Hardware;
use jungle_stm::{Error, Result};
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::Ordering::{self, Relaxed};
use std::sync::atomic::{AtomicU64, AtomicUsize};

const NANOSECONDS_PER_MILLISECOND: u64 = 1_000_000;

/// What the holder of the lease does in each millisecond of a wait. It is told the time.
type Script = Box<dyn FnMut(u64)>;

thread_local! {
    static MEANWHILE: RefCell<Script> = RefCell::new(Box::new(drop));
}

/// The hardware, with a time that passes only while somebody waits.
struct MadeUpTime {
    hardware: Hardware,
    milliseconds: AtomicU64,
}

impl Platform for MadeUpTime {
    type Atomic = AtomicUsize;

    unsafe fn word(&self, address: usize) -> &AtomicUsize {
        // SAFETY: the caller's promise.
        unsafe { self.hardware.word(address) }
    }

    fn record(&self, address: usize) -> Option<&AtomicUsize> {
        self.hardware.record(address)
    }

    fn make_record(&self, address: usize) -> Result<&AtomicUsize> {
        self.hardware.make_record(address)
    }

    fn wait_while(&self, _: &AtomicUsize, _: usize, deadline: Option<u64>) {
        let deadline = deadline.expect("only time can end the wait of a single thread");
        while self.now() < deadline {
            MEANWHILE.with_borrow_mut(|script| script(self.milliseconds.load(Relaxed)));
            self.milliseconds.fetch_add(1, Relaxed);
        }
    }

    fn now(&self) -> u64 {
        self.milliseconds.load(Relaxed) * NANOSECONDS_PER_MILLISECOND
    }

    fn fence(&self, order: Ordering) {
        self.hardware.fence(order);
    }
}

#[derive(Clone, Copy)]
enum Work {
    Reads,
    Writes,
}

/// A transaction that a non-transactional writer makes conflict at every attempt.
struct Contest {
    starving: RefCell<Tx<MadeUpTime>>,
    writer: Tx<MadeUpTime>,
    engine: Box<Records<MadeUpTime>>,
    word: AtomicUsize,
}

impl Contest {
    /// A contest whose next lease is for 8,192 ms. Each shorter one has run out under a busy holder.
    fn with_long_lease(work: Work) -> Rc<Self> {
        let platform = MadeUpTime {
            hardware: Hardware::new().unwrap(),
            milliseconds: 1.into(),
        };
        let engine = Box::new(Records::with_ticks_before_wrap(platform, 0));
        // SAFETY: each peer is new, and the engine is dropped after the transactions.
        let [starving, writer] =
            [(); 2].map(|()| unsafe { Tx::new(engine.platform(), engine.peers().add().unwrap()) });
        let contest = Rc::new(Self {
            starving: starving.into(),
            writer,
            engine,
            word: 0.into(),
        });
        for _ in 0..contest.engine.platform().limits().patience {
            assert_eq!(contest.writer_waits(work, u64::MAX), 0);
        }
        for lease in (0..=10).map(|doublings| 4 << doublings) {
            assert_eq!(contest.writer_waits(work, u64::MAX), lease);
        }
        contest
    }

    fn address(&self) -> usize {
        self.word.as_ptr().expose_provenance()
    }

    fn access(&self, work: Work) {
        let (mut tx, engine) = (self.starving.borrow_mut(), &*self.engine);
        // SAFETY: the word lives as long as the transaction.
        let result = unsafe {
            match work {
                Work::Reads => tx.read(engine, self.address(), Bytes::ALL).map(drop),
                Work::Writes => tx.write(engine, self.address(), 0, Bytes::ALL),
            }
        };
        result.unwrap();
    }

    /// Makes one attempt, which works for `busy` milliseconds and then stands still. Returns for how
    /// many milliseconds it held the writer up.
    fn writer_waits(self: &Rc<Self>, work: Work, busy: u64) -> u64 {
        let time = &self.engine.platform().milliseconds;
        self.engine.begin(&mut self.starving.borrow_mut()).unwrap();
        self.access(Work::Reads);

        let (holder, start) = (self.clone(), time.load(Relaxed));
        MEANWHILE.set(Box::new(move |now| {
            if now - start < busy {
                holder.access(work);
            }
        }));
        let (writer, address) = (self.writer.peer(), self.address());
        // SAFETY: the word is alive.
        unsafe { self.engine.nt_update(writer, address, Update::Add(1)) }.unwrap();
        MEANWHILE.set(Box::new(drop));

        self.access(Work::Writes);
        // SAFETY: the word lives as long as the transaction.
        let outcome = unsafe { self.starving.borrow_mut().commit(&*self.engine) };
        assert_eq!(outcome, Err(Error::Conflict));
        time.load(Relaxed) - start
    }
}

#[test]
fn a_holder_that_keeps_working_keeps_its_whole_lease() {
    for work in [Work::Reads, Work::Writes] {
        let contest = Contest::with_long_lease(work);
        assert_eq!(contest.writer_waits(work, u64::MAX), 8192);
    }
}

#[test]
fn a_lease_ends_after_a_second_without_an_access() {
    let contest = Contest::with_long_lease(Work::Reads);
    assert_eq!(contest.writer_waits(Work::Reads, 0), 1000);
}

/// The writer looks once a second, so it takes one to two seconds to notice.
#[test]
fn a_lease_ends_when_its_holder_stalls_while_the_writer_waits() {
    let contest = Contest::with_long_lease(Work::Reads);
    let waited = contest.writer_waits(Work::Reads, 2500);
    assert!((3500..=4500).contains(&waited), "{waited} ms");
}

#[test]
fn a_holder_that_stalled_starves_for_longer_and_starts_with_a_short_lease() {
    let contest = Contest::with_long_lease(Work::Reads);
    contest.writer_waits(Work::Reads, 0);
    let mut waits = (0..1000).map(|attempt| (attempt, contest.writer_waits(Work::Reads, 0)));
    let (attempts, lease) = waits.find(|&(_, waited)| waited != 0).unwrap();
    let patience = contest.engine.platform().limits().patience;
    assert!(attempts > patience, "{attempts} attempts");
    assert_eq!(lease, 4);
}
