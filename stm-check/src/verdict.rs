//! What a check finds. Operations are indices into [`History::operations`](crate::History::operations).

use crate::model::{Dependency, Store};

/// The answer alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Outcome {
    /// The history keeps the guarantee.
    Holds,
    /// It does not.
    Violated,
    /// The search reached its limit.
    Undecided,
}

impl Outcome {
    /// Violated if any is; else undecided if any is; else the guarantee holds.
    pub(crate) fn worst(outcomes: impl Iterator<Item = Self> + Clone) -> Self {
        let is_among = |wanted: &Self| outcomes.clone().any(|outcome| outcome == *wanted);
        let found = [Self::Violated, Self::Undecided].into_iter().find(is_among);
        found.unwrap_or(Self::Holds)
    }

    /// `holds`, `violated` or `undecided`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Holds => "holds",
            Self::Violated => "violated",
            Self::Undecided => "undecided",
        }
    }
}

/// The answer with its evidence.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// The history keeps the guarantee.
    Holds(Witness),
    /// It does not.
    Violated(Violation),
    /// The search reached its limit.
    Undecided(Limit),
}

impl Verdict {
    /// The answer alone.
    pub fn outcome(&self) -> Outcome {
        match self {
            Self::Holds(_) => Outcome::Holds,
            Self::Violated(_) => Outcome::Violated,
            Self::Undecided(_) => Outcome::Undecided,
        }
    }
}

/// The limit that stopped a search.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Limit {
    /// This many steps, as set by [`Checker::limit`](crate::Checker::limit).
    Steps(u64),
    /// This many bytes of facts learned on the way. It grows with the limit on steps.
    Memory(u64),
}

/// An operation, or one of the stores that the model's transformation puts before a write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Step {
    /// The operation.
    pub operation: usize,
    /// The store, if this step is not the operation itself.
    pub early_store: Option<Store>,
}

impl Step {
    pub(crate) fn of(operation: usize) -> Self {
        Self {
            operation,
            early_store: None,
        }
    }

    /// A store that the model puts before the write `operation`.
    pub(crate) fn early(operation: usize, store: Store) -> Self {
        Self {
            operation,
            early_store: Some(store),
        }
    }
}

/// An order that shows that the guarantee holds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Witness {
    /// Every operation, once.
    pub order: Vec<Step>,
    /// The transactions with a pending commit that count as committed. The others count as aborted.
    pub committed_pending: Vec<usize>,
}

/// A set of operations that cannot be ordered.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Violation {
    /// The set in file order, with the start and the end of each transaction that it touches.
    pub operations: Vec<usize>,
    /// How small the set is known to be.
    pub minimality: Minimality,
    /// The reads in the set that so many writes could explain that the set leaves out those which
    /// real time and program order rule out.
    pub narrowed_reads: Vec<usize>,
    /// Why it cannot be ordered.
    pub cause: Cause,
}

/// How small a set is known to be, counting its accesses and its transactions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Minimality {
    /// No set in the history is smaller.
    Smallest,
    /// Nothing can be left out of it.
    Irreducible,
    /// The limit was reached while shrinking it.
    Reduced,
}

/// Why a set cannot be ordered.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// A read did not return what its own transaction had written.
    OwnWriteMissed {
        /// The read.
        read: usize,
        /// The transaction's last write to the variable before it.
        write: usize,
    },
    /// No write that a read could see has its value.
    NoSource {
        /// The read.
        read: usize,
        /// The nearest write of that value, which is hidden from it.
        hidden_write: Option<usize>,
    },
    /// Each of these cases, which cover all orders, leads to a cycle.
    Cycles(Vec<Case>),
    /// The search ruled out every order, but by too many cases to list.
    Exhausted,
}

/// One way to order a set, and the cycle that it leads to.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Case {
    /// What this case supposes. Empty if it is the only one.
    pub assumptions: Vec<Assumption>,
    /// The orderings that the cycle's reasons rest on, each after those that it needs.
    pub premises: Vec<Edge>,
    /// Each edge leads to the next one's step or, under opacity, to its transaction.
    pub cycle: Vec<Edge>,
}

/// What a case supposes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Assumption {
    /// A read takes its value from this write.
    ReadsFrom {
        /// The read.
        read: usize,
        /// The write, or none for the initial value.
        source: Option<Step>,
    },
    /// The first step comes before the second.
    Before(Step, Step),
}

/// One step must come before another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Edge {
    /// The earlier step.
    pub from: Step,
    /// The later step.
    pub to: Step,
    /// Why.
    pub reason: Reason,
}

/// Why one step must come before another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// One transaction ended before the other started.
    RealTime,
    /// Nothing moves across a transaction of its own thread.
    OwnTransaction,
    /// A transaction's accesses lie between its start and its end.
    Inside,
    /// The model keeps such a pair in program order.
    ProgramOrder,
    /// One thread's accesses to one variable stay in order.
    SameVariable,
    /// The model keeps an access after the read that it depends on.
    Dependency(Dependency),
    /// The stores that one write is transformed into stay in order.
    Transformation,
    /// The read returns this write's value.
    ReadsFrom,
    /// The write would replace the value that the read returns.
    Overwrites {
        /// The write that the read takes its value from, or none for the initial value.
        source: Option<Step>,
    },
    /// The first write precedes a read that returns the second one's value.
    Superseded {
        /// That read.
        read: usize,
    },
    /// Transactions do not overlap, and the first starts before the second ends.
    Exclusion,
    /// The case supposes it.
    Assumed,
}
