//! Histories: what each thread did, in real-time order.
//!
//! A [`History`] is parsed from text, or built in code, and prints as text. It is well formed at
//! all times. An operation is known by its index in [`History::operations`].
//!
//! ```
//! use jungle_check::{History, model::Dependency};
//!
//! let mut history = History::new();
//! history.start("p1")?;
//! history.write("p1", "x", 1)?;
//! history.commit("p1")?;
//! let read = history.read("p2", "x", 1)?;
//! let write = history.write("p2", "y", 1)?;
//! history.depend(write, read, Dependency::Data)?;
//! assert!(history.to_string().ends_with("r1: p2 read x 1\np2 write y 1 data=r1\n"));
//! # Ok::<(), jungle_check::history::HistoryError>(())
//! ```

mod build;
mod names;
mod parse;
mod print;

use std::collections::BTreeMap;

pub use build::HistoryError;
use names::Names;

use crate::model::Dependency;

/// The newest version of the file format. Every later release reads it.
pub const FORMAT_VERSION: u64 = 1;
/// The most operations in one history.
pub const MAX_OPERATIONS: usize = 5_000_000;
/// The longest name of a thread, a variable or a label, in bytes.
pub const MAX_NAME_BYTES: usize = 1024;

/// What an operation does. Variables are indices into [`History::variables`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Action {
    /// Starts a transaction.
    Start,
    /// A read.
    Read {
        /// The variable.
        variable: usize,
        /// What the read returned.
        value: u64,
    },
    /// A write.
    Write {
        /// The variable.
        variable: usize,
        /// What was written.
        value: u64,
    },
    /// Ends a transaction, which took effect.
    Commit,
    /// Ends a transaction, which did not take effect.
    Abort,
    /// A commit that has not returned: it may count either way.
    CommitPending,
}

impl Action {
    /// Its keyword in a history file.
    pub fn keyword(self) -> &'static str {
        match self {
            Self::Start => "start",
            Self::Read { .. } => "read",
            Self::Write { .. } => "write",
            Self::Commit => "commit",
            Self::Abort => "abort",
            Self::CommitPending => "commit-pending",
        }
    }

    /// The variable and the value of a read or a write.
    pub fn access(self) -> Option<(usize, u64)> {
        match self {
            Self::Read { variable, value } | Self::Write { variable, value } => {
                Some((variable, value))
            }
            _ => None,
        }
    }
}

/// One line of a history.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Operation {
    /// An index into [`History::threads`].
    pub thread: usize,
    /// What it does.
    pub action: Action,
    /// An index into [`History::transactions`], unless it is non-transactional.
    pub transaction: Option<usize>,
    /// The earlier reads that it depends on.
    pub dependencies: Vec<(usize, Dependency)>,
}

/// How a transaction ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Status {
    /// It has not. Its reads must be consistent, and its writes are invisible.
    Live,
    /// With `commit`.
    Committed,
    /// With `abort`.
    Aborted,
    /// With `commit-pending`.
    Pending,
}

/// One transaction of a history.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Transaction {
    /// Its operations, from its `start` to its end if it has one.
    pub operations: Vec<usize>,
    /// How it ended.
    pub status: Status,
}

impl Transaction {
    /// Its `start`.
    pub fn first(&self) -> usize {
        self.operations[0]
    }

    /// Its end or, while it is live, its latest operation.
    pub fn last(&self) -> usize {
        self.operations[self.operations.len() - 1]
    }
}

/// A well-formed history.
#[derive(Clone, Debug, Default)]
pub struct History {
    threads: Names,
    variables: Names,
    initial: BTreeMap<usize, u64>,
    operations: Vec<Operation>,
    transactions: Vec<Transaction>,
    /// Each thread's live transaction.
    open: Vec<Option<usize>>,
    labels: BTreeMap<usize, String>,
    /// The line of each operation that came from a file.
    lines: Vec<usize>,
}

impl History {
    /// The empty history.
    pub fn new() -> Self {
        Self::default()
    }

    /// The operations, in real-time order.
    pub fn operations(&self) -> &[Operation] {
        &self.operations
    }

    /// The transactions, in the order of their starts.
    pub fn transactions(&self) -> &[Transaction] {
        &self.transactions
    }

    /// The threads' names, in order of appearance.
    pub fn threads(&self) -> &[String] {
        self.threads.all()
    }

    /// The variables' names, in order of appearance.
    pub fn variables(&self) -> &[String] {
        self.variables.all()
    }

    /// The value that a variable starts with.
    pub fn initial_value(&self, variable: usize) -> u64 {
        self.initial.get(&variable).copied().unwrap_or(0)
    }

    /// The label that the file gave an operation.
    pub fn label(&self, operation: usize) -> Option<&str> {
        self.labels.get(&operation).map(String::as_str)
    }

    /// The line of an operation: in the file that it came from, or else in the printed history.
    pub fn line(&self, operation: usize) -> usize {
        match (self.lines.get(operation), self.lines.last()) {
            (Some(&line), _) => line,
            (None, Some(last)) => last + 1 + operation - self.lines.len(),
            (None, None) => self.initial.len() + operation + 1,
        }
    }
}
