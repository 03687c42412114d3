//! When a thread tries for a [solo](crate::engine::Records::try_solo).
//!
//! A try fences all threads. That costs as much as some thousand commits save, and far more if a
//! hypervisor has stopped one of the processors. So a thread looks at the others now and then, and
//! tries only if none has committed since its last look. It waits twice as long after each look that
//! leads to no solo, or to a short one.

use super::settings::GLOBAL_LOCK;
use super::thread::Thread;
use crate::engine::Counter;
use crate::hardware::os;

// All times are in nanoseconds.

const SHORTEST_WAIT: u64 = 50_000;
const LONGEST_WAIT: u64 = 64 * SHORTEST_WAIT;
/// A solo that is shorter than this was not worth its try.
const WORTHWHILE: u64 = 500_000;
/// Looks and tries take no more than one part in this many of the thread's time.
const LEAST_SHARE: u64 = 64;

/// What one thread remembers of its looks and tries.
#[derive(Default)]
pub struct Audition {
    /// When the solo began that the thread last knew to have.
    began: Option<u64>,
    next_look: u64,
    wait: u64,
    /// The time until which earlier looks and tries are being paid for.
    indebted_until: u64,
    /// The other threads' commits at the last look, and the engine's count of writes.
    seen: Option<(u64, usize)>,
}

impl Audition {
    /// Makes the next tick look, because other threads have just been asked to step aside.
    pub fn hurry(&mut self) {
        (self.began, self.next_look, self.wait, self.seen) = (None, 0, 0, None);
    }

    /// Looks and tries if it is time. The thread is between transactions.
    pub fn tick(&mut self, thread: &Thread, now: u64) {
        if now < self.next_look.max(self.indebted_until)
            || thread.runtime.records.is_solo(thread.peer)
        {
            return;
        }
        if self
            .began
            .take()
            .is_some_and(|began| now - began >= WORTHWHILE)
        {
            (self.wait, self.seen) = (0, None);
        }
        self.began = (self.look(thread) && try_solo(thread)).then_some(now);
        let after = os::now();
        self.indebted_until = after + (LEAST_SHARE * (after - now)).min(32 * LONGEST_WAIT);
        self.wait = (2 * self.wait).clamp(SHORTEST_WAIT, LONGEST_WAIT);
        self.next_look = if self.began.is_some() {
            now
        } else {
            after + self.wait
        };
    }

    /// Whether there were writes since the last look, and no other thread has committed.
    fn look(&mut self, thread: &Thread) -> bool {
        let records = &thread.runtime.records;
        let others = records
            .peers()
            .iter()
            .filter(|peer| peer.id() != thread.peer.id());
        let (commits, writes) = (
            others.map(|peer| peer.counted(Counter::Commits)).sum(),
            records.writes(),
        );
        (self.seen.replace((commits, writes)))
            .is_some_and(|before| before.0 == commits && before.1 != writes)
    }
}

fn try_solo(thread: &Thread) -> bool {
    let runtime = thread.runtime;
    runtime.settings.mode() & GLOBAL_LOCK == 0
        && runtime.records.may_solo()
        && thread.excluding_handlers(|| {
            // The first time this can be slow, so it is not left to the holder of the lock.
            os::register_membarrier();
            runtime.records.try_solo(thread.peer)
        })
}
