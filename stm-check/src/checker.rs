//! The entry points.

use std::fmt;
use std::str::FromStr;

use crate::explain;
use crate::history::{Action, History, Operation};
use crate::model::{Model, Pair, UnknownName};
use crate::problem::{Problem, Subject};
use crate::search::{self, Answer, Budget};
use crate::verdict::{Outcome, Step, Verdict, Witness};

/// The default limit on the steps of one search: some seconds of work.
pub const DEFAULT_LIMIT: u64 = 1_000_000_000;

/// From this many operations on, a shortcut that may fail is worth trying.
const LONG_HISTORY: usize = 1000;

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
        if self.untransformed_witness(history).is_some() {
            return Outcome::Holds;
        }
        match self.search(&Problem::whole(&subject), self.limit) {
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
        if let Some(witness) = self.untransformed_witness(history) {
            return Verdict::Holds(witness);
        }
        let problem = Problem::whole(&subject);
        match self.search(&problem, self.limit) {
            Answer::Ordered(solution) => Verdict::Holds(explain::witness(&problem, &solution)),
            Answer::Impossible(proof) => {
                (self.progress)(Progress::Explaining);
                Verdict::Violated(explain::violation(&problem, &proof, self.limit))
            }
            Answer::Stopped(limit) => Verdict::Undecided(limit),
        }
    }

    /// A witness in which nothing falls between a write and the stores that the model puts before
    /// it. In a long history such a witness is far easier to find, since reads have fewer sources.
    fn untransformed_witness(&self, history: &History) -> Option<Witness> {
        if history.operations().len() < LONG_HISTORY {
            return None;
        }
        let early_stores = |index: usize| match history.operations()[index] {
            Operation {
                action: Action::Write { value, .. },
                transaction: None,
                ..
            } => self.model.transform(value),
            _ => Vec::new(),
        };
        if (0..history.operations().len()).all(|index| early_stores(index).is_empty()) {
            return None;
        }
        let model = Untransformed(self.model);
        let subject = Subject::new(history, &model, self.guarantee);
        let problem = Problem::whole(&subject);
        let Answer::Ordered(solution) = self.search(&problem, self.limit / 10) else {
            return None;
        };
        let mut witness = explain::witness(&problem, &solution);
        let expand = |step: Step| {
            let stores = early_stores(step.operation).into_iter();
            stores
                .map(move |store| Step::early(step.operation, store))
                .chain([step])
        };
        witness.order = witness.order.into_iter().flat_map(expand).collect();
        Some(witness)
    }

    fn search(&self, problem: &Problem, limit: u64) -> Answer {
        let report = |share| (self.progress)(Progress::Ordering(share));
        search::solve(problem, &mut Budget::new(limit), &report)
    }
}

/// A model's reordering rule without its transformation.
struct Untransformed<'a>(&'a dyn Model);

impl Model for Untransformed<'_> {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn keeps_order(&self, pair: Pair) -> bool {
        self.0.keeps_order(pair)
    }
}
