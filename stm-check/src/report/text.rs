//! A report as text.

use std::fmt::{self, Formatter};

use super::Report;
use super::wording::{self, count};
use crate::history::{Action, History};
use crate::verdict::{Case, Cause, Edge, Step, Verdict, Violation, Witness};

/// A longer list of steps is cut short. The JSON has all of it.
const MAX_LISTED: usize = 100;
/// The same for cases.
const MAX_CASES: usize = 8;

/// `8 operations, 2 transactions, 2 threads`.
pub(super) fn size(history: &History) -> String {
    let operations = count(history.operations().len(), "operation");
    let transactions = count(history.transactions().len(), "transaction");
    format!(
        "{operations}, {transactions}, {}",
        count(history.threads().len(), "thread")
    )
}

impl fmt::Display for Report<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "{} ({})", self.headline(), size(self.history))?;
        match self.verdict {
            Verdict::Holds(witness) => self.write_witness(f, witness),
            Verdict::Violated(violation) => self.write_violation(f, violation),
            Verdict::Undecided(limit) => writeln!(f, "\n{}", wording::limit(*limit)),
        }
    }
}

impl Report<'_> {
    fn write_witness(&self, f: &mut Formatter<'_>, witness: &Witness) -> fmt::Result {
        if witness.order.is_empty() {
            return Ok(());
        }
        writeln!(f, "\nA witness order:")?;
        self.write_steps(f, &witness.order, |operation| {
            let operation = &self.history.operations()[operation];
            match (operation.action, operation.transaction) {
                (Action::CommitPending, Some(it)) if witness.committed_pending.contains(&it) => {
                    "  (counts as committed)"
                }
                (Action::CommitPending, _) => "  (counts as aborted)",
                _ => "",
            }
        })
    }

    fn write_steps(
        &self,
        f: &mut Formatter<'_>,
        steps: &[Step],
        note: impl Fn(usize) -> &'static str,
    ) -> fmt::Result {
        let listed = &steps[..steps.len().min(MAX_LISTED)];
        let last_line = listed
            .iter()
            .map(|step| self.history.line(step.operation))
            .max();
        let width = last_line.unwrap_or(0).to_string().len();
        for &step in listed {
            let operation = &self.history.operations()[step.operation];
            let is_inside = operation.transaction.is_some() && operation.action.access().is_some();
            let indent = if is_inside { "  " } else { "" };
            let (line, note) = (self.history.line(step.operation), note(step.operation));
            writeln!(
                f,
                "  line {line:>width$}  {indent}{}{note}",
                self.step(step)
            )?;
        }
        write_rest(f, steps.len() - listed.len(), "step")
    }

    fn write_violation(&self, f: &mut Formatter<'_>, violation: &Violation) -> fmt::Result {
        writeln!(f, "\n{}:", self.set_heading(violation))?;
        let steps: Vec<Step> = violation.operations.iter().copied().map(Step::of).collect();
        self.write_steps(f, &steps, |operation| {
            if violation.narrowed_reads.contains(&operation) {
                "  (real time and program order rule out its other sources)"
            } else {
                ""
            }
        })?;
        writeln!(f, "\n{}", self.cause(violation))?;
        let Cause::Cycles(cases) = &violation.cause else {
            return Ok(());
        };
        for (case, number) in cases.iter().take(MAX_CASES).zip(1..) {
            if !case.assumptions.is_empty() {
                let assumptions: Vec<_> = case
                    .assumptions
                    .iter()
                    .map(|it| self.assumption(it))
                    .collect();
                writeln!(f, "\nCase {number}: {}.", assumptions.join(",\n  and "))?;
            }
            self.write_case(f, case)?;
        }
        write_rest(f, cases.len().saturating_sub(MAX_CASES), "case")
    }

    fn write_case(&self, f: &mut Formatter<'_>, case: &Case) -> fmt::Result {
        for (edge, number) in case.cycle.iter().zip(1..) {
            self.write_edge(f, &format!("{number}."), edge)?;
        }
        let mut premises = case
            .premises
            .iter()
            .filter(|edge| !case.cycle.contains(edge))
            .peekable();
        if premises.peek().is_some() {
            writeln!(f, "  They rest on:")?;
        }
        premises.try_for_each(|edge| self.write_edge(f, "-", edge))
    }

    fn write_edge(&self, f: &mut Formatter<'_>, mark: &str, edge: &Edge) -> fmt::Result {
        writeln!(f, "{mark:>4} {}:", self.ordering(edge.from, edge.to))?;
        writeln!(f, "       {}", self.reason(edge))
    }
}

fn write_rest(f: &mut Formatter<'_>, left_out: usize, noun: &str) -> fmt::Result {
    if left_out == 0 {
        return Ok(());
    }
    writeln!(
        f,
        "  ... and {}, which the JSON form lists",
        count(left_out, &format!("more {noun}"))
    )
}
