//! Counts the busy threads, to tell whether there are more of them than processors.

/// How long one count lasts, in nanoseconds: many time slices of the kernel's.
const PERIOD: u64 = 100_000_000;

#[derive(Default)]
pub struct Census {
    /// When this count began. A thread remembers it once it has been counted.
    began: u64,
    threads: usize,
    threads_before: usize,
}

impl Census {
    /// Counts a busy thread, unless `counted_in` shows that it was, and returns how many there are.
    pub fn count(&mut self, now: u64, counted_in: &mut u64) -> usize {
        let age = now.saturating_sub(self.began);
        if age >= PERIOD {
            self.threads_before = if age < 2 * PERIOD { self.threads } else { 0 };
            (self.began, self.threads) = (now, 0);
        }
        self.threads += usize::from(std::mem::replace(counted_in, self.began) != self.began);
        self.threads.max(self.threads_before)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_counts_once_and_is_forgotten_after_it_stops() {
        let (mut census, mut threads) = (Census::default(), [0; 3]);
        let mut count = |period, thread: usize| census.count(period * PERIOD, &mut threads[thread]);
        assert_eq!([0, 1, 0, 2].map(|thread| count(1, thread)), [1, 2, 2, 3]);
        assert_eq!([2, 3].map(|period| count(period, 0)), [3, 1]);
    }
}
