//! The machine that the explorer gives an engine. Memory is sequentially consistent, time stands
//! still, and a thread hands control to the scheduler before each access to an atomic word.

use std::cell::Cell;
use std::ptr;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{self, Relaxed};

use corosensei::Yielder;
use jungle_stm::engine::{Atomic, Bytes, Contents, Fault, Limits, Platform, WidePlatform};

use crate::litmus::driver::STRIDE;

/// The address of the first word. Nothing is ever accessed there.
pub const BASE: usize = 0x1000;

const STORE: &str = "store";

/// One access to a word.
#[derive(Clone, Copy, Debug)]
pub struct Access {
    pub word: u32,
    pub verb: &'static str,
    pub before: Contents,
    pub after: Contents,
}

impl Access {
    /// An access that changes nothing counts as a load: it commutes with all others of its kind.
    pub fn changes(&self) -> bool {
        self.before != self.after
    }

    /// Whether it is a read-modify-write that succeeded, as taking a lock is.
    pub fn may_take_lock(&self) -> bool {
        self.changes() && self.verb != STORE
    }
}

/// A thread's request to go on only after a word has changed.
#[derive(Clone, Copy, Debug)]
pub struct Wait {
    pub word: u32,
    /// Whether the program asked for it, by `retry`.
    pub is_sleep: bool,
}

thread_local! {
    /// The way back to the scheduler, or null while the scheduler itself runs.
    static SCHEDULER: Cell<*const Yielder<(), ()>> = const { Cell::new(ptr::null()) };
    static WORDS: Cell<u32> = const { Cell::new(0) };
    static ACCESS: Cell<Option<Access>> = const { Cell::new(None) };
    static WAIT: Cell<Option<Wait>> = const { Cell::new(None) };
}

/// Runs `thread`, which is the whole body of the coroutine that `yielder` belongs to.
pub fn as_thread<R>(yielder: &Yielder<(), ()>, thread: impl FnOnce() -> R) -> R {
    struct Leave;
    impl Drop for Leave {
        fn drop(&mut self) {
            SCHEDULER.set(ptr::null());
        }
    }
    SCHEDULER.set(yielder);
    let _leave = Leave;
    thread()
}

/// What the thread that has just paused did, and what it waits for.
pub fn take_news() -> (Option<Access>, Option<Wait>) {
    (ACCESS.take(), WAIT.take())
}

/// An atomic word. Only one thread of the process uses it, so its own order is always Relaxed.
pub struct Word {
    /// Words are numbered as they are made, so a repeated run repeats their numbers.
    pub id: u32,
    value: AtomicUsize,
    tag: AtomicUsize,
}

impl Word {
    /// Holds the thread's next step back until the word changes. Callers look at it again then.
    fn wait_while(&self, seen: usize, is_sleep: bool) {
        let word = self.id;
        WAIT.set((self.value.load(Relaxed) == seen).then_some(Wait { word, is_sleep }));
    }

    /// Waits for the thread's turn, applies `change`, and returns the old contents.
    fn step(&self, verb: &'static str, change: impl FnOnce(&mut Contents)) -> Contents {
        let scheduler = SCHEDULER.replace(ptr::null());
        // SAFETY: the pointer is set only while its coroutine runs.
        if let Some(yielder) = unsafe { scheduler.as_ref() } {
            yielder.suspend(());
            SCHEDULER.set(scheduler);
        }
        let old = Contents {
            value: self.value.load(Relaxed),
            tag: self.tag.load(Relaxed),
        };
        let mut new = old;
        change(&mut new);
        self.value.store(new.value, Relaxed);
        self.tag.store(new.tag, Relaxed);
        ACCESS.set(Some(Access {
            word: self.id,
            verb,
            before: old,
            after: new,
        }));
        old
    }
}

impl Atomic for Word {
    fn new(value: usize) -> Self {
        Self {
            id: WORDS.replace(WORDS.get() + 1),
            value: AtomicUsize::new(value),
            tag: AtomicUsize::new(0),
        }
    }

    fn load(&self, _: Ordering) -> usize {
        self.step("load", |_| ()).value
    }

    fn store(&self, value: usize, _: Ordering) {
        self.step(STORE, |word| word.value = value);
    }

    fn fetch_or(&self, bits: usize, _: Ordering) -> usize {
        self.step("fetch-or", |word| word.value |= bits).value
    }

    fn compare_exchange(
        &self,
        old: usize,
        new: usize,
        _: Ordering,
        _: Ordering,
    ) -> Result<usize, usize> {
        let swap = |word: &mut Contents| {
            if word.value == old {
                word.value = new;
            }
        };
        match self.step("cas", swap).value {
            found if found == old => Ok(found),
            found => Err(found),
        }
    }
}

pub struct Simulator {
    /// Each word with its record.
    memory: Vec<[Word; 2]>,
    limits: Limits,
    /// A bit for each fault.
    faults: u64,
}

impl Simulator {
    /// A machine with this many words. It starts the numbering of words anew.
    pub fn new(words: usize, limits: Limits, faults: &[Fault]) -> Self {
        WORDS.set(0);
        Self {
            memory: (0..words).map(|_| [0, 0].map(Word::new)).collect(),
            limits,
            faults: faults.iter().fold(0, |all, &fault| all | 1 << fault as u32),
        }
    }

    fn slot(&self, address: usize) -> &[Word; 2] {
        &self.memory[(address - BASE) / STRIDE]
    }
}

impl Platform for Simulator {
    type Atomic = Word;

    fn limits(&self) -> Limits {
        self.limits
    }

    fn has(&self, fault: Fault) -> bool {
        self.faults & 1 << fault as u32 != 0
    }

    unsafe fn word(&self, address: usize) -> &Word {
        &self.slot(address)[0]
    }

    fn record(&self, address: usize) -> Option<&Word> {
        Some(&self.slot(address)[1])
    }

    fn make_record(&self, address: usize) -> jungle_stm::Result<&Word> {
        Ok(&self.slot(address)[1])
    }

    fn wait_while(&self, word: &Word, seen: usize, _deadline: Option<u64>) {
        word.wait_while(seen, false);
    }

    fn park(&self, word: &Word, seen: usize, _deadline: Option<u64>) {
        word.wait_while(seen, true);
    }

    fn fence(&self, _: Ordering) {}

    unsafe fn store_bytes(&self, address: usize, value: usize, bytes: Bytes) {
        let merge = |word: &mut Contents| word.value = bytes.merge(value, word.value);
        self.slot(address)[0].step(STORE, merge);
    }
}

impl WidePlatform for Simulator {
    unsafe fn load_cell(&self, address: usize) -> Contents {
        self.slot(address)[0].step("load", |_| ())
    }

    unsafe fn store_cell(&self, address: usize, contents: Contents) {
        self.slot(address)[0].step(STORE, |cell| *cell = contents);
    }

    unsafe fn replace_cell(&self, address: usize, old: Contents, new: Contents) {
        self.slot(address)[0].step("cas", |cell| {
            if *cell == old {
                *cell = new;
            }
        });
    }
}
