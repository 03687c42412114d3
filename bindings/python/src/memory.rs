//! The memory of word arrays, and when its addresses may be used again.
//!
//! The runtime knows a word by its address. So memory must not go back to the allocator while one
//! of its words is private, nor during a recording, which would take its next user for the same
//! variable. Where there is no room to remember such memory, it leaks.

use crate::buffer::Borrowed;
use crate::lock;
use crate::thread::Thread;
use jungle_stm::hardware::spare;
use jungle_stm::raw::{self, Record};
use jungle_stm::{Error, Result};
use std::ptr::with_exposed_provenance_mut;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock, Mutex};

pub const WORD: usize = size_of::<usize>();

/// Arrays that were dropped with words that the dropping thread could not publish.
static STILL_PRIVATE: Mutex<Vec<Arc<Memory>>> = Mutex::new(Vec::new());

type Kept = Vec<Box<dyn Send>>;

/// During a recording, the memory that was dropped.
static KEPT: LazyLock<Mutex<Option<Kept>>> = LazyLock::new(|| {
    let records_all = std::env::var_os("JUNGLE_RECORD").is_some_and(|path| !path.is_empty());
    Mutex::new(records_all.then(Vec::new))
});

/// Starts or stops keeping dropped memory, and returns whether it was being kept.
pub fn set_recording(is_recording: bool) -> bool {
    let mut kept = lock(&KEPT);
    if is_recording && kept.is_some() {
        return true;
    }
    let before = std::mem::replace(&mut *kept, is_recording.then(Vec::new));
    drop(kept);
    before.is_some()
}

pub fn drop_after_recording(memory: impl Send + 'static) {
    if let Some(kept) = &mut *lock(&KEPT) {
        match spare::stock().is_ok() && kept.try_reserve(1).is_ok() {
            true => kept.push(Box::new(memory)),
            false => std::mem::forget(memory),
        }
    }
}

pub struct Memory {
    start: usize,
    /// The number of words.
    pub len: usize,
    /// `None` for memory from `calloc`.
    lender: Option<Borrowed>,
    /// Relaxed: it is set before the array's last reference goes, and read after.
    was_private: AtomicBool,
}

impl Memory {
    pub fn zeroed(len: usize) -> Result<Self> {
        // SAFETY: `calloc` has no preconditions.
        match unsafe { libc::calloc(len.max(1), WORD) }.expose_provenance() {
            0 => Err(Error::OutOfMemory),
            start => Ok(Self::new(start, len, None)),
        }
    }

    pub fn borrowed(lender: Borrowed) -> Result<Self> {
        let (start, bytes) = (lender.address(), lender.bytes());
        match start % WORD == 0 && bytes % WORD == 0 {
            true => Ok(Self::new(start, bytes / WORD, Some(lender))),
            false => Err(Error::Misaligned),
        }
    }

    fn new(start: usize, len: usize, lender: Option<Borrowed>) -> Self {
        let was_private = AtomicBool::new(false);
        Self {
            start,
            len,
            lender,
            was_private,
        }
    }

    pub fn bytes(&self) -> usize {
        self.len * WORD
    }

    pub fn word(&self, index: usize) -> *mut usize {
        with_exposed_provenance_mut(self.start + index * WORD)
    }

    /// Notes that the calling thread is about to own some of the words.
    pub fn note_private(self: &Arc<Self>, thread: Thread<'_>) -> Result<()> {
        self.was_private.store(true, Relaxed);
        thread.privatized.borrow_mut().add(self)
    }

    /// Publishes the words that the calling thread owns, and returns whether all are shared now.
    fn publish_own(&self, thread: Thread<'_>) -> bool {
        let owner = |index| match raw::inspect(self.word(index)) {
            Ok(Record::Private { owner }) => Some(owner),
            _ => None,
        };
        let (mut first, mut all_shared) = (0, true);
        while first < self.len {
            let run_owner = owner(first);
            let count = 1
                + (first + 1..self.len)
                    .take_while(|&index| owner(index) == run_owner)
                    .count();
            if run_owner.is_some() {
                // SAFETY: the words are part of this memory.
                let publish = || unsafe { raw::publish(self.word(first).cast(), count * WORD) };
                all_shared &= thread.core(publish).is_ok();
            }
            first += count;
        }
        all_shared
    }

    /// Lets go of the memory of an array that has been dropped.
    pub fn retire(self: Arc<Self>, thread: Thread<'_>) {
        if self.was_private.load(Relaxed) && !self.publish_own(thread) {
            let mut waiting = lock(&STILL_PRIVATE);
            match waiting.try_reserve(1) {
                Ok(()) => waiting.push(self),
                Err(_) => std::mem::forget(self),
            }
        } else {
            drop_after_recording(self);
        }
    }
}

impl Drop for Memory {
    fn drop(&mut self) {
        if self.lender.is_none() {
            // SAFETY: the memory came from `calloc`, and whatever uses it holds a reference.
            unsafe { libc::free(self.word(0).cast()) };
        }
    }
}

/// Tries again to let go of the arrays that were dropped while private.
pub fn collect(thread: Thread<'_>) {
    let waiting = std::mem::take(&mut *lock(&STILL_PRIVATE));
    waiting.into_iter().for_each(|memory| memory.retire(thread));
}

/// Publishes all that the calling thread has privatized through this module.
pub fn publish_all(thread: Thread<'_>) {
    for memory in thread.privatized.take().into_living() {
        memory.publish_own(thread);
    }
    collect(thread);
}
