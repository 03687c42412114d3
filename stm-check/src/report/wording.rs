//! The sentences that the text, the JSON and the picture share.

use super::Report;
use crate::history::{Action, Status};
use crate::model::{Dependency, Store};
use crate::text::format_value;
use crate::verdict::{Assumption, Cause, Edge, Limit, Minimality, Reason, Step, Violation};

/// `1 thread`, `2 threads`.
pub(super) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub(super) fn limit(limit: Limit) -> String {
    match limit {
        Limit::Steps(steps) => format!("The search reached its limit of {steps} steps."),
        Limit::Memory(bytes) => format!("The search reached its limit of {} MiB.", bytes >> 20),
    }
}

impl Report<'_> {
    pub(super) fn headline(&self) -> String {
        let (model, outcome) = (self.model.name(), self.verdict.outcome().name());
        format!("{} under {model}: {outcome}", self.guarantee)
    }

    fn variable_of(&self, operation: usize) -> &str {
        let access = self.history.operations()[operation].action.access();
        access.map_or("", |(variable, _)| &self.history.variables()[variable])
    }

    fn thread_of(&self, operation: usize) -> &str {
        &self.history.threads()[self.history.operations()[operation].thread]
    }

    /// `read x 1`, or `havoc x` for the junk before a write.
    pub(super) fn action(&self, step: Step) -> String {
        let variable = self.variable_of(step.operation);
        match step.early_store {
            None => self.history.describe_action(step.operation),
            Some(Store::Havoc) => format!("havoc {variable}"),
            Some(Store::Value(value)) => format!("store {variable} {}", format_value(value)),
        }
    }

    /// `p1 read x 1`.
    pub(super) fn step(&self, step: Step) -> String {
        format!("{} {}", self.thread_of(step.operation), self.action(step))
    }

    /// `line 3 (p1 read x 1)`.
    fn cite(&self, step: Step) -> String {
        format!(
            "line {} ({})",
            self.history.line(step.operation),
            self.step(step)
        )
    }

    pub(super) fn ordering(&self, from: Step, to: Step) -> String {
        format!("{} is before {}", self.cite(from), self.cite(to))
    }

    pub(super) fn reason(&self, edge: &Edge) -> String {
        let model = self.model.name();
        let thread = self.thread_of(edge.from.operation);
        let variable = self.variable_of(edge.from.operation);
        match edge.reason {
            Reason::RealTime => "the first transaction ended before the second started".into(),
            Reason::OwnTransaction => {
                format!("nothing of {thread} moves across its own transaction")
            }
            Reason::Inside => "a transaction's accesses lie between its start and its end".into(),
            Reason::ProgramOrder => {
                let keyword =
                    |step: Step| self.history.operations()[step.operation].action.keyword();
                let (first, second) = (keyword(edge.from), keyword(edge.to));
                format!("{model} keeps a {first} and a later {second} of one thread in order")
            }
            Reason::SameVariable => format!("the accesses of {thread} to {variable} stay in order"),
            Reason::Dependency(how) => {
                let kind = if how == Dependency::Data {
                    "data"
                } else {
                    "control"
                };
                format!("the second is {kind}-dependent on the first, and {model} keeps that order")
            }
            Reason::Transformation => {
                format!("{model} makes these steps of one write, in this order")
            }
            Reason::ReadsFrom => "the read takes its value from there".into(),
            Reason::Overwrites { source: None } => {
                format!(
                    "the read returns the initial value of {variable}, which the write replaces"
                )
            }
            Reason::Overwrites {
                source: Some(source),
            } => {
                format!(
                    "the read takes its value from {}, which the write replaces",
                    self.cite(source)
                )
            }
            Reason::Superseded { read } => format!(
                "the first is before {}, which takes its value from the second",
                self.cite(Step::of(read))
            ),
            Reason::Exclusion => {
                "transactions do not overlap, and the first starts before the second ends".into()
            }
            Reason::Assumed => "this case supposes so".into(),
        }
    }

    pub(super) fn assumption(&self, assumption: &Assumption) -> String {
        match *assumption {
            Assumption::Before(first, second) => self.ordering(first, second),
            Assumption::ReadsFrom { read, source } => {
                let read = self.cite(Step::of(read));
                match source {
                    Some(write) => format!("{read} takes its value from {}", self.cite(write)),
                    None => format!("{read} returns the initial value"),
                }
            }
        }
    }

    pub(super) fn set_heading(&self, violation: &Violation) -> &'static str {
        match violation.minimality {
            Minimality::Smallest => "A smallest set of operations that cannot be ordered",
            Minimality::Irreducible => {
                "Operations that cannot be ordered, none of which can be left out"
            }
            Minimality::Reduced => "Operations that cannot be ordered (a smaller set may exist)",
        }
    }

    pub(super) fn cause(&self, violation: &Violation) -> String {
        match violation.cause {
            Cause::OwnWriteMissed { read, write } => format!(
                "The read on {} must return what its own transaction wrote on {}.",
                self.cite(Step::of(read)),
                self.cite(Step::of(write))
            ),
            Cause::NoSource { read, hidden_write } => {
                let why = match hidden_write {
                    Some(write) => self.why_hidden(read, write),
                    None => "no write stores that value".into(),
                };
                format!("Nothing explains {}: {why}.", self.cite(Step::of(read)))
            }
            Cause::Cycles(ref cases) if cases.len() == 1 => {
                let cycle = &cases[0].cycle;
                let mut joints = cycle.iter().zip(cycle.iter().cycle().skip(1));
                if joints.all(|(edge, next)| edge.to == next.from) {
                    "These orderings form a cycle.".into()
                } else {
                    "These orderings form a cycle, since a transaction is one step.".into()
                }
            }
            Cause::Cycles(ref cases) => format!("Each of {} cases leads to a cycle.", cases.len()),
            Cause::Exhausted => {
                "In every order some read is illegal; the cases are too many to list.".into()
            }
        }
    }

    fn why_hidden(&self, read: usize, write: usize) -> String {
        let operations = self.history.operations();
        let transaction = operations[write]
            .transaction
            .map(|at| &self.history.transactions()[at]);
        let variable = operations[write]
            .action
            .access()
            .map(|(variable, _)| variable);
        let replaces = |&later: &usize| {
            let action = operations[later].action;
            later > write
                && matches!(action, Action::Write { variable: it, .. } if Some(it) == variable)
        };
        let why = match transaction {
            Some(it) if it.operations.contains(&read) => "comes later in the same transaction",
            Some(it) if it.status == Status::Aborted => "is in a transaction that aborted",
            Some(it) if it.status == Status::Live => "is in a transaction that has not committed",
            Some(it)
                if self.guarantee == crate::Guarantee::Opacity
                    && it.operations.iter().any(replaces) =>
            {
                "is overwritten inside its transaction"
            }
            _ => "is overwritten before the read or comes after it, by real time and program order",
        };
        format!(
            "the nearest write of that value, {}, {why}",
            self.cite(Step::of(write))
        )
    }
}
