//! The ways in which a run can fail.

use crate::Error;
use std::collections::BTreeMap;
use std::fmt;

/// Why a program did not run to its end. Fragments that had committed stay committed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RunError<E = Error> {
    /// A method returned an error of its own. If that was in a fragment, it was aborted.
    Method {
        /// The name of the call, which is empty if it has none.
        name: String,
        /// What it returned.
        error: E,
    },
    /// A fragment could not commit or wait: its timed retry ran out, for example.
    Transaction {
        /// The name of the call, which is empty if it has none.
        name: String,
        /// The reason.
        error: Error,
    },
    /// All remaining calls were blocked.
    Deadlock(Deadlock),
    /// The run was stopped from outside.
    Interrupted(E),
    /// Nothing ran: the caller is in a transaction, or no thread could be started.
    NotStarted(Error),
}

/// The calls that were blocked when no other was left to wake them.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Deadlock {
    /// The name of each, in sorted order. It is empty for a call that has none.
    pub blocked: Vec<String>,
}

fn shown(name: &str) -> impl fmt::Display {
    if name.is_empty() { "(unnamed)" } else { name }.escape_debug()
}

impl fmt::Display for Deadlock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const MOST_NAMES: usize = 20;
        let mut counts = BTreeMap::<&str, usize>::new();
        for name in &self.blocked {
            *counts.entry(name).or_default() += 1;
        }
        f.write_str("deadlock: every remaining call is blocked:")?;
        for (position, (name, &count)) in counts.iter().take(MOST_NAMES).enumerate() {
            let separator = if position == 0 { " " } else { ", " };
            write!(f, "{separator}{}", shown(name))?;
            if count > 1 {
                write!(f, " ({count} calls)")?;
            }
        }
        if counts.len() > MOST_NAMES {
            write!(f, " and {} more", counts.len() - MOST_NAMES)?;
        }
        f.write_str("; if another thread is to wake one, tell the run to wait for outside")
    }
}

impl std::error::Error for Deadlock {}

impl<E: fmt::Display> fmt::Display for RunError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Method { name, error } => write!(f, "call {} failed: {error}", shown(name)),
            Self::Transaction { name, error } => write!(f, "call {} failed: {error}", shown(name)),
            Self::Deadlock(deadlock) => deadlock.fmt(f),
            Self::Interrupted(reason) => write!(f, "the run was interrupted: {reason}"),
            Self::NotStarted(error) => write!(f, "the run could not start: {error}"),
        }
    }
}

impl<E: fmt::Debug + fmt::Display> std::error::Error for RunError<E> {}
