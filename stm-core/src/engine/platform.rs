//! What an engine needs from the machine: atomic words, memory, and ways to wait.

use super::{Bytes, Update};
use crate::Result;
use std::sync::atomic::Ordering::{self, Relaxed, SeqCst};

/// An atomic word. The methods mean what they do on [`std::sync::atomic::AtomicUsize`].
#[allow(missing_docs)]
pub trait Atomic: Send + Sync + 'static {
    fn new(value: usize) -> Self;
    fn load(&self, order: Ordering) -> usize;
    fn store(&self, value: usize, order: Ordering);
    fn fetch_or(&self, bits: usize, order: Ordering) -> usize;
    fn compare_exchange(
        &self,
        old: usize,
        new: usize,
        success: Ordering,
        failure: Ordering,
    ) -> Result<usize, usize>;
}

/// The thresholds of the rare paths. A model checker shrinks them to reach those paths.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Conflicts in a row after which a transaction reserves the right to write.
    pub patience: u32,
    /// Reads above which a transaction that keeps revalidating has writers watch them instead.
    pub watch_above: usize,
    /// Times that the commit lock passes between non-transactional writers before they bypass it.
    /// Many writes of one thread count as one such time.
    pub open_after: u64,
    /// The first capacity of a log.
    pub log_capacity: usize,
}

impl Limits {
    /// The values that ship.
    pub const TUNED: Self = Self {
        patience: 8,
        watch_above: 1024,
        open_after: 16,
        log_capacity: 128,
    };
}

/// A protection that a test removes, to show that the test notices.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// A commit releases each record as soon as it has stored that word.
    EarlyRelease,
    /// A transaction starts without waiting for the write-back in progress.
    NoWaitForWriteBack,
    /// A read is not checked against earlier reads.
    NoReadValidation,
    /// A commit does not check its reads.
    NoCommitValidation,
    /// A non-transactional write leaves the version as it was.
    NoVersionChange,
    /// A partial write is stored as a whole word.
    WholeWordStore,
    /// The commit lock is taken back without waiting for the writers that bypass it.
    NoDrain,
    /// A transaction goes to sleep without checking that its reads still hold.
    NoCheckBeforeSleep,
    /// A write does not alert those who watch the word.
    NoAlarm,
    /// Writers ignore a reservation.
    NoReservation,
    /// Transactions ignore that a word is private.
    NoPrivateCheck,
    /// The `global-lock` or `tagged` engine commits by a store where it needs a compare-and-swap.
    StoreForCas,
    /// A quiet time begins without a look for other threads' transactions.
    NoRollCall,
    /// Other threads take a solo for their own, and do not end it.
    NoEndOfSolo,
    /// A read barrier does not wait for a soloist's write-back.
    NoWaitForSolo,
    /// The signature of a write leaves its words out.
    NoSignature,
}

/// The machine under an engine: real hardware, loom, or the litmus explorer.
pub trait Platform: Send + Sync + Sized + 'static {
    /// The type of all words that threads share.
    type Atomic: Atomic;

    /// The thresholds of the rare paths.
    #[inline]
    fn limits(&self) -> Limits {
        Limits::TUNED
    }

    /// Whether a test has removed this protection. On hardware this is a constant `false`.
    #[inline]
    fn has(&self, _fault: Fault) -> bool {
        false
    }

    /// The user's word at `address`.
    ///
    /// # Safety
    ///
    /// The address is aligned and stays accessible while the result is used.
    unsafe fn word(&self, address: usize) -> &Self::Atomic;

    /// The word's record, or `None` if none was ever needed, which stands for a record of 0.
    fn record(&self, address: usize) -> Option<&Self::Atomic>;

    /// The word's record, created if need be. It lives as long as the platform.
    fn make_record(&self, address: usize) -> Result<&Self::Atomic>;

    /// Hints that this address is about to be stored to.
    #[inline(always)]
    fn prefetch(&self, _address: usize) {}

    /// Returns once `word` may no longer hold `seen`, or once `deadline` has passed.
    ///
    /// This is for waits that are usually short. Callers load the word again afterwards.
    fn wait_while(&self, word: &Self::Atomic, seen: usize, deadline: Option<u64>);

    /// As [`wait_while`](Self::wait_while), for another thread's transaction, which may never end.
    /// Fails with a conflict if the thread is interrupted: its caller may then try again.
    fn wait_unless_interrupted(
        &self,
        word: &Self::Atomic,
        seen: usize,
        deadline: Option<u64>,
    ) -> Result<()> {
        self.wait_while(word, seen, deadline);
        Ok(())
    }

    /// As [`wait_while`](Self::wait_while), but sleeps until [`unpark`](Self::unpark).
    fn park(&self, word: &Self::Atomic, seen: usize, deadline: Option<u64>) {
        self.wait_while(word, seen, deadline);
    }

    /// Wakes whoever is parked on `word`.
    fn unpark(&self, _word: &Self::Atomic) {}

    /// Fails unless a few small allocations, which cannot report a failure, will succeed.
    fn may_allocate(&self) -> Result<()> {
        Ok(())
    }

    /// Delays a transaction that has just had this many conflicts in a row.
    fn back_off(&self, _conflicts: u32) {}

    /// Monotonic time in nanoseconds. It stands still under a model checker.
    fn now(&self) -> u64 {
        0
    }

    /// A memory fence.
    fn fence(&self, order: Ordering);

    /// Together with a [`heavy_fence`](Self::heavy_fence), acts as a pair of `SeqCst` fences.
    fn light_fence(&self) {
        self.fence(SeqCst);
    }

    /// The costly partner of [`light_fence`](Self::light_fence).
    fn heavy_fence(&self) {
        self.fence(SeqCst);
    }

    /// Stores some bytes of a word in one step, with `Release` order, and no other bytes.
    ///
    /// # Safety
    ///
    /// As for [`word`](Self::word).
    unsafe fn store_bytes(&self, address: usize, value: usize, bytes: Bytes) {
        // SAFETY: the caller's promise.
        unsafe { self.update(address, Update::Store(value, bytes)) };
    }

    /// Applies an update in one `SeqCst` step and returns the old value.
    ///
    /// # Safety
    ///
    /// As for [`word`](Self::word).
    #[inline]
    unsafe fn update(&self, address: usize, update: Update) -> usize {
        // SAFETY: the caller's promise.
        let word = unsafe { self.word(address) };
        // SeqCst, because an update that changes nothing is a read in the same total order.
        let mut old = word.load(SeqCst);
        while let Some(new) = update.applied_to(old) {
            // The failure order needs no partner: the value only seeds the next attempt.
            match word.compare_exchange(old, new, SeqCst, Relaxed) {
                Ok(_) => break,
                Err(_) => old = word.load(SeqCst),
            }
        }
        old
    }
}

/// Stores a whole word or some of its bytes, with `Release` order.
///
/// # Safety
///
/// As for [`Platform::word`].
#[inline(always)]
pub(crate) unsafe fn store<P: Platform>(platform: &P, address: usize, value: usize, bytes: Bytes) {
    // SAFETY: the caller's promise.
    unsafe {
        if bytes == Bytes::ALL {
            // Release pairs with the Acquire load of the word in every reader: whoever sees the
            // value also sees the lock that was taken before it.
            platform.word(address).store(value, Ordering::Release);
        } else if platform.has(Fault::WholeWordStore) {
            let word = platform.word(address);
            word.store(bytes.merge(value, word.load(Relaxed)), Ordering::Release);
        } else {
            platform.store_bytes(address, value, bytes);
        }
    }
}
