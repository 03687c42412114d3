//! What running a program has shown.

use jungle_stm::Config;

use crate::{History, Outcome, Verdict};

/// The result for one program. It displays as the text that `jungle litmus` prints.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Findings {
    /// The program's name.
    pub name: String,
    /// What it ran on.
    pub config: Config,
    /// The name of the model that judged it.
    pub against: String,
    /// Which runs were made.
    pub coverage: Coverage,
    /// How many.
    pub runs: u64,
    /// Those that ended with a thread rightly asleep in `retry`, and so have no outcome.
    pub sleeping_runs: u64,
    /// How many distinct histories the runs had.
    pub histories: usize,
    /// Those on which the checker reached its limit.
    pub undecided_histories: usize,
    /// The names of the parts of an outcome.
    pub columns: Vec<String>,
    /// Every outcome that was reached or is allowed, in order.
    pub rows: Vec<Row>,
    /// False if the search for allowed outcomes reached its limit. The verdict does not rest on it.
    pub lists_all_allowed: bool,
    /// The program's `exists` condition.
    pub condition: Option<String>,
    /// A run that broke the guarantee. No run that the model forbids was shorter.
    pub violation: Option<Counterexample>,
    /// Whether the program is violation-free.
    pub separation: Separation,
    /// What the runs show about progress. Runs on real threads show nothing.
    pub progress: Option<Progress>,
    /// After a replay, a line for each step.
    pub steps: Vec<String>,
}

impl Findings {
    /// Violated if a run broke the guarantee, and else undecided if a limit left some unjudged.
    pub fn outcome(&self) -> Outcome {
        match self.coverage {
            _ if self.violation.is_some() => Outcome::Violated,
            Coverage::OutOfSteps(_) | Coverage::RunTooLong(_) => Outcome::Undecided,
            _ if self.undecided_histories > 0 => Outcome::Undecided,
            _ => Outcome::Holds,
        }
    }

    /// Whether a run had an outcome that meets the condition.
    pub fn reaches_condition(&self) -> bool {
        let mut rows = self.rows.iter();
        rows.any(|row| row.meets_condition && row.runs > 0)
    }

    /// Whether the model is known to allow an outcome that meets the condition.
    pub fn allows_condition(&self) -> bool {
        let mut rows = self.rows.iter();
        rows.any(|row| row.meets_condition && row.is_allowed)
    }
}

/// Which runs were made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Coverage {
    /// Every interleaving, with equal states merged.
    Complete,
    /// Only some: the search used up this many steps.
    OutOfSteps(u64),
    /// Only some: one run was longer than this many steps.
    RunTooLong(usize),
    /// The one that a schedule describes.
    Replay,
    /// Those that real threads happened to make.
    Sampled,
}

/// One outcome.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Row {
    /// The value of each column.
    pub values: Vec<u64>,
    /// How many runs reached it.
    pub runs: u64,
    /// Whether the model is known to allow it.
    pub is_allowed: bool,
    /// Whether it meets the `exists` condition.
    pub meets_condition: bool,
}

/// A run that broke the guarantee.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Counterexample {
    /// What the threads did.
    pub history: History,
    /// What is wrong with it.
    pub offence: Offence,
    /// The same in words.
    pub explanation: String,
    /// What makes [`Litmus::replay`](super::Litmus::replay) repeat it. Real threads leave none.
    pub schedule: Option<String>,
}

/// What is wrong with a run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Offence {
    /// The model forbids its history. A [`Report`](crate::Report) of the two draws it.
    Forbidden(Verdict),
    /// A thread waits for ever, or sleeps in `retry` though something that it read has changed.
    Hang,
}

/// Whether a program keeps transactional and non-transactional accesses to each variable apart.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Separation {
    /// It does.
    ViolationFree,
    /// It does not, for this reason.
    Violating(String),
    /// It has too many states to tell.
    Unknown,
}

/// The progress properties that a run has refuted.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// A run in which transactions that conflict on at most one word were all aborted.
    pub not_strongly_progressive: Option<Witness>,
    /// A run after which a transaction that runs alone does not commit.
    pub not_obstruction_free: Option<Witness>,
}

/// The start of a run that refutes a progress property.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Witness {
    /// What happens, in words.
    pub cause: String,
    /// The steps that lead there.
    pub schedule: String,
}
