//! Counted values, transactions stepped by hand, and waiting for other threads.

use jungle_stm::raw::{self, Detached};
use jungle_stm::{Result, TVar, Tx, atomically, collect, conflict_report};
use std::collections::HashSet;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// Waits for a condition. The limit only turns a hang into a failure.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed().as_secs() < 60, "never happened: {what}");
        std::thread::sleep(Duration::from_micros(200));
    }
}

pub fn get<T: Clone + Send + Sync>(variable: &TVar<T>) -> T {
    atomically(|tx| variable.read(tx)).unwrap()
}

pub fn set<T: Clone + Send + Sync>(variable: &TVar<T>, value: T) {
    atomically(|tx| variable.write(tx, value.clone())).unwrap();
}

/// Gives reclamation every chance to drop what it may.
pub fn collect_hard() {
    for _ in 0..50 {
        collect();
        std::thread::sleep(Duration::from_micros(200));
    }
}

/// How often the transactions with this name have waited, counted when they run again.
pub fn waits_of(name: &str) -> u64 {
    let mut all = conflict_report().transactions.into_iter();
    all.find(|entry| entry.name == name)
        .map_or(0, |entry| entry.waits)
}

/// A small generator of random numbers.
pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, limit: u64) -> u64 {
        self.0 = (self.0.wrapping_mul(6_364_136_223_846_793_005)).wrapping_add(1_442_695_041);
        (self.0 >> 33) % limit
    }
}

#[derive(Default)]
struct Books {
    made: u64,
    alive: HashSet<u64>,
    dropped_twice: bool,
}

/// Knows which of its values are alive.
#[derive(Clone, Default)]
pub struct Ledger(Arc<Mutex<Books>>);

impl Ledger {
    pub fn value(&self, number: u64) -> Counted {
        let mut books = self.0.lock().unwrap();
        books.made += 1;
        let serial = books.made;
        books.alive.insert(serial);
        Counted {
            ledger: self.clone(),
            serial,
            number,
        }
    }

    pub fn alive(&self) -> usize {
        self.0.lock().unwrap().alive.len()
    }

    pub fn is_alive(&self, serial: u64) -> bool {
        self.0.lock().unwrap().alive.contains(&serial)
    }

    /// Waits until exactly this many values are alive, and checks that none was dropped twice.
    #[track_caller]
    pub fn settles_at(&self, alive: usize) {
        eventually("the values are dropped", || {
            collect();
            self.alive() <= alive
        });
        assert_eq!(self.alive(), alive);
        assert!(!self.0.lock().unwrap().dropped_twice);
    }
}

/// A value in a ledger. Values with the same number are equal.
pub struct Counted {
    ledger: Ledger,
    pub serial: u64,
    pub number: u64,
}

impl Clone for Counted {
    fn clone(&self) -> Self {
        assert!(self.ledger.is_alive(self.serial), "cloned after its drop");
        self.ledger.value(self.number)
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        let mut books = self.ledger.0.lock().unwrap();
        books.dropped_twice |= !books.alive.remove(&self.serial);
    }
}

impl PartialEq for Counted {
    fn eq(&self, other: &Self) -> bool {
        self.number == other.number
    }
}

impl Eq for Counted {}

impl std::hash::Hash for Counted {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.number.hash(state);
    }
}

/// An open transaction beside the thread's own.
pub struct Stepped(Detached, raw::Handle);

impl Stepped {
    pub fn start() -> Self {
        let mut thread = Detached::new().unwrap();
        let handle = thread.enter(raw::start).unwrap().unwrap();
        Self(thread, handle)
    }

    pub fn step<R>(&mut self, action: impl FnOnce(&Tx) -> Result<R>) -> Result<R> {
        let tx = Tx::from_handle(self.1);
        self.0.enter(|| action(&tx)).unwrap()
    }

    /// Commits with a write, since a transaction that has only read is not validated again.
    pub fn commit(mut self) -> Result<()> {
        self.step(|tx| {
            TVar::new(0).write(tx, 1)?;
            tx.handle().commit()
        })
    }

    /// Ends the transaction as one that waits.
    pub fn suspend(mut self) -> raw::Suspension {
        self.step(|tx| tx.handle().suspend(None, None)).unwrap()
    }
}
