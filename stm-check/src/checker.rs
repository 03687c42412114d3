//! The entry points.

use std::fmt;
use std::str::FromStr;

use crate::explain;
use crate::history::History;
use crate::model::{Model, UnknownName};
use crate::problem::{Problem, Subject};
use crate::search::{self, Answer, Budget};
use crate::verdict::{Outcome, Verdict};

/// The default limit on the steps of one search: some seconds of work.
pub const DEFAULT_LIMIT: u64 = 1_000_000_000;

/// What a history is checked for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Guarantee {
    /// Opacity parametrized by the model: a transaction is one step for everyone.
    #[default]
    Opacity,
    /// Single global lock atomicity: transactions exclude each other, but non-transactional
    /// operations can fall inside them.
    Sgla,
}

impl Guarantee {
    /// `opacity` or `sgla`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Opacity => "opacity",
            Self::Sgla => "sgla",
        }
    }
}

impl fmt::Display for Guarantee {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Guarantee {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<Self, UnknownName> {
        [Self::Opacity, Self::Sgla]
            .into_iter()
            .find(|guarantee| name.trim().eq_ignore_ascii_case(guarantee.name()))
            .ok_or_else(|| UnknownName::new("guarantee", name, "opacity, sgla"))
    }
}

/// How far a check has come.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Progress {
    /// This share of the history, from 0 to 1, has been put in order.
    Ordering(f64),
    /// There is a violation, and its explanation is being shrunk.
    Explaining,
}

/// Checks `history` with the default limit.
pub fn check(history: &History, model: &dyn Model, guarantee: Guarantee) -> Verdict {
    Checker::new(model, guarantee).check(history)
}

/// A check's settings.
#[derive(Clone, Copy)]
pub struct Checker<'a> {
    model: &'a dyn Model,
    guarantee: Guarantee,
    limit: u64,
    progress: &'a dyn Fn(Progress),
}

impl<'a> Checker<'a> {
    /// A checker with the default limit.
    pub fn new(model: &'a dyn Model, guarantee: Guarantee) -> Self {
        Self {
            model,
            guarantee,
            limit: DEFAULT_LIMIT,
            progress: &|_| (),
        }
    }

    /// Gives up after `steps` steps. They count work, not time, so a result can be repeated.
    #[must_use]
    pub fn limit(self, steps: u64) -> Self {
        Self {
            limit: steps,
            ..self
        }
    }

    /// Calls `progress` now and then during a long check.
    #[must_use]
    pub fn on_progress(self, progress: &'a dyn Fn(Progress)) -> Self {
        Self { progress, ..self }
    }

    /// The outcome, without the work of explaining it.
    pub fn decide(&self, history: &History) -> Outcome {
        let subject = Subject::new(history, self.model, self.guarantee);
        if subject.missed_own_write.is_some() {
            return Outcome::Violated;
        }
        match self.search(&Problem::whole(&subject)) {
            Answer::Ordered(_) => Outcome::Holds,
            Answer::Impossible(_) => Outcome::Violated,
            Answer::Stopped(_) => Outcome::Undecided,
        }
    }

    /// The outcome, with a witness order or a set of operations that cannot be ordered.
    pub fn check(&self, history: &History) -> Verdict {
        let subject = Subject::new(history, self.model, self.guarantee);
        if let Some((write, read)) = subject.missed_own_write {
            return Verdict::Violated(explain::missed_own_write(history, write, read));
        }
        let problem = Problem::whole(&subject);
        match self.search(&problem) {
            Answer::Ordered(solution) => Verdict::Holds(explain::witness(&problem, &solution)),
            Answer::Impossible(proof) => {
                (self.progress)(Progress::Explaining);
                Verdict::Violated(explain::violation(&problem, &proof, self.limit))
            }
            Answer::Stopped(limit) => Verdict::Undecided(limit),
        }
    }

    fn search(&self, problem: &Problem) -> Answer {
        let report = |share| (self.progress)(Progress::Ordering(share));
        search::solve(problem, &mut Budget::new(self.limit), &report)
    }
}
