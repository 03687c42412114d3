//! Which parts of their stacks threads write in place. A claim lasts until its thread exits.

use crate::fork::Lock;
use crate::thread::Thread;
use crate::watched;
use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

struct Claim {
    thread: usize,
    bytes: Range<usize>,
}

static CLAIMS: Lock<Vec<Claim>> = Lock::new(Vec::new());

/// Counts the changes of `CLAIMS`. Relaxed: a thread waits for all running transactions before it
/// relies on its claim, and later ones see the new count.
static CHANGES: AtomicUsize = AtomicUsize::new(0);

/// One thread's copy of the claims.
#[derive(Default)]
pub struct Known {
    own: Vec<Range<usize>>,
    /// Sorted, with gaps between them.
    foreign: Vec<Range<usize>>,
    changes: usize,
}

fn this_thread() -> usize {
    std::ptr::from_ref(Thread::current()).addr()
}

impl Known {
    /// Claims a frame, and returns whether that is new.
    #[inline]
    pub fn claim(&mut self, frame: Range<usize>) -> bool {
        let covers = |own: &Range<usize>| own.start <= frame.start && frame.end <= own.end;
        let is_new = !self.own.iter().any(covers);
        if is_new {
            self.add(frame);
        }
        is_new
    }

    #[cold]
    fn add(&mut self, frame: Range<usize>) {
        watched::add(frame.clone());
        self.own.push(frame.clone());
        merge(&mut self.own);
        let mut claims = CLAIMS.write();
        claims.push(Claim {
            thread: this_thread(),
            bytes: frame,
        });
        CHANGES.fetch_add(1, Relaxed);
    }

    /// Whether another thread has claimed any of these bytes.
    pub fn is_foreign(&mut self, bytes: Range<usize>) -> bool {
        if self.changes != CHANGES.load(Relaxed) {
            self.refresh();
        }
        let next = self
            .foreign
            .partition_point(|claim| claim.end <= bytes.start);
        (self.foreign.get(next)).is_some_and(|claim| claim.start < bytes.end)
    }

    #[cold]
    fn refresh(&mut self) {
        let claims = CLAIMS.read();
        let foreign = claims.iter().filter(|claim| claim.thread != this_thread());
        self.foreign = foreign.map(|claim| claim.bytes.clone()).collect();
        merge(&mut self.foreign);
        self.changes = CHANGES.load(Relaxed);
    }
}

impl Drop for Known {
    fn drop(&mut self) {
        if self.own.is_empty() {
            return;
        }
        let mut claims = CLAIMS.write();
        for claim in claims.extract_if(.., |claim| claim.thread == this_thread()) {
            watched::remove(claim.bytes);
        }
        CHANGES.fetch_add(1, Relaxed);
    }
}

/// Runs in the child of a `fork`. The pages of the other threads stay watched.
pub unsafe fn forget_others(known: Option<&Known>) {
    let own = known.iter().flat_map(|known| &known.own);
    let claims = own.map(|bytes| Claim {
        thread: this_thread(),
        bytes: bytes.clone(),
    });
    // SAFETY: the caller's promise.
    unsafe { CLAIMS.reset(|_| claims.collect()) };
    CHANGES.fetch_add(1, Relaxed);
}

/// Sorts ranges, and joins those that touch.
fn merge(ranges: &mut Vec<Range<usize>>) {
    ranges.sort_unstable_by_key(|range| range.start);
    ranges.dedup_by(|next, kept| {
        let touches = next.start <= kept.end;
        if touches {
            kept.end = kept.end.max(next.end);
        }
        touches
    });
}
