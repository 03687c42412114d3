//! The counters of the whole process.

use super::runtime::Runtime;
use crate::engine::Counter;
use std::fmt;

/// What has happened in this process so far, summed over all threads, also those that have exited.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Outermost transactions that committed.
    pub commits: u64,
    /// Aborts because a read found that an earlier read no longer held.
    pub read_conflicts: u64,
    /// Aborts because the commit found that.
    pub commit_conflicts: u64,
    /// Aborts and cancellations that the user asked for.
    pub user_aborts: u64,
    /// Aborts in order to wait for a change.
    pub retries: u64,
    /// Aborts after an error, such as a private word or a lack of memory.
    pub error_aborts: u64,
    /// Non-transactional writes that had to wait.
    pub nt_write_waits: u64,
    /// Times that the starvation guard held other writers back.
    pub reservations: u64,
    /// Transactions that became irrevocable and kept buffering their writes.
    pub irrevocable: u64,
    /// Transactions that ran uninstrumented code, whose stores plain loads can see early.
    pub serial: u64,
}

impl Stats {
    /// Each counter with its name.
    pub fn named(&self) -> Vec<(&'static str, u64)> {
        vec![
            ("commits", self.commits),
            ("read_conflicts", self.read_conflicts),
            ("commit_conflicts", self.commit_conflicts),
            ("user_aborts", self.user_aborts),
            ("retries", self.retries),
            ("error_aborts", self.error_aborts),
            ("nt_write_waits", self.nt_write_waits),
            ("reservations", self.reservations),
            ("irrevocable", self.irrevocable),
            ("serial", self.serial),
        ]
    }
}

impl fmt::Display for Stats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.named()
            .iter()
            .try_for_each(|(name, count)| writeln!(f, "{name:<17}{count:>12}"))
    }
}

/// The counters. While threads run, they are not a snapshot of one instant.
pub fn stats() -> Stats {
    let Ok(runtime) = Runtime::get() else {
        return Stats::default();
    };
    let sum = |counter| {
        runtime
            .records
            .peers()
            .iter()
            .map(|peer| peer.counted(counter))
            .sum()
    };
    Stats {
        commits: sum(Counter::Commits),
        read_conflicts: sum(Counter::ReadConflicts),
        commit_conflicts: sum(Counter::CommitConflicts),
        user_aborts: sum(Counter::UserAborts),
        retries: sum(Counter::Retries),
        error_aborts: sum(Counter::Errors),
        nt_write_waits: sum(Counter::WriteWaits),
        reservations: sum(Counter::Reservations),
        irrevocable: sum(Counter::Irrevocable),
        serial: sum(Counter::Serial),
    }
}
