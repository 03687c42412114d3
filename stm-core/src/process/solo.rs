//! When a thread tries for a [solo](crate::engine::Records::try_solo).
//!
//! A try fences all threads, which costs as much as some thousand commits save. So a thread tries at
//! its ticks, and waits twice as long after each try that fails or gives it only a short solo.

use super::settings::GLOBAL_LOCK;
use super::thread::Thread;
use crate::hardware::os;

// All times are in nanoseconds.

const SHORTEST_WAIT: u64 = 50_000;
const LONGEST_WAIT: u64 = 128 * SHORTEST_WAIT;
/// A solo that is shorter than this was not worth its try.
const WORTHWHILE: u64 = 500_000;
/// With very many threads a try is slow. It takes no more than one part in this many of the time.
const LEAST_SHARE: u64 = 32;

/// What one thread remembers of its tries.
#[derive(Default)]
pub struct Audition {
    /// When the solo began that the thread last knew to have.
    began: Option<u64>,
    /// The time of the next try, which is set at the thread's first tick.
    next_try: Option<u64>,
    wait: u64,
    /// The engine's count of writes at the last try. Where nothing is written, a solo saves nothing.
    writes: usize,
}

impl Audition {
    /// Makes the next tick try, because other threads have just been asked to step aside.
    pub fn hurry(&mut self) {
        (self.began, self.next_try, self.wait) = (None, Some(0), 0);
    }

    fn put_off(&mut self, now: u64) {
        self.wait = (2 * self.wait).clamp(SHORTEST_WAIT, LONGEST_WAIT);
        self.next_try = Some(now + self.wait);
    }

    /// Tries for a solo if it is time. The thread is between transactions.
    pub fn tick(&mut self, thread: &Thread, now: u64) {
        let (runtime, records) = (thread.runtime, &thread.runtime.records);
        if records.is_solo(thread.peer) {
            return;
        }
        match (self.began.take(), self.next_try) {
            (Some(began), _) => {
                self.wait *= u64::from(now - began < WORTHWHILE);
                return self.put_off(now);
            }
            (None, None) => return self.put_off(now),
            (None, Some(time)) if now < time => return,
            (None, Some(_)) => {}
        }
        let has_writes = std::mem::replace(&mut self.writes, records.writes()) != self.writes;
        let has_solo = has_writes
            && runtime.settings.mode() & GLOBAL_LOCK == 0
            && records.may_solo()
            && thread.excluding_handlers(|| {
                // The first time this can be slow, so it is not left to the holder of the lock.
                os::register_membarrier();
                records.try_solo(thread.peer)
            });
        if has_solo {
            self.began = Some(now);
        } else {
            let after = os::now();
            self.put_off(after + (LEAST_SHARE * (after - now)).min(LONGEST_WAIT * 16));
        }
    }
}
