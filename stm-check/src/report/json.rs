//! A report as JSON. Later releases may add keys, but keep these and their meanings.

use serde_json::{Value, json};

use super::{Report, wording};
use crate::model::{Dependency, Kept, Store};
use crate::verdict::{Assumption, Case, Cause, Edge, Limit, Minimality, Reason, Step, Violation};
use crate::{Guarantee, History, Model, Outcome, Verdict};

/// The keys about the history, which a report and a table share.
pub(super) fn subject(history: &History, guarantee: Guarantee) -> Value {
    json!({
        "guarantee": guarantee.name(),
        "operations": history.operations().len(),
        "transactions": history.transactions().len(),
        "threads": history.threads().len(),
    })
}

/// `object` with the keys about one model and its verdict.
pub(super) fn with_result(mut object: Value, model: &dyn Model, outcome: Outcome) -> Value {
    let kept =
        |it: Kept| json!({"independent": it.independent, "control": it.control, "data": it.data});
    let classes = model.classes();
    let barriers = classes.barriers();
    object["model"] = model.name().into();
    object["verdict"] = outcome.name().into();
    object["classes"] = json!({
        "read_read": kept(classes.read_read),
        "read_write": kept(classes.read_write),
        "write_read": classes.write_read,
        "write_write": classes.write_write,
    });
    object["barriers"] = json!({
        "nt_read": barriers.read,
        "nt_read_dep": barriers.dependent_read,
        "nt_write": barriers.write,
    });
    object
}

impl Report<'_> {
    /// The report as one JSON object on one line. `docs/checking.md` gives its shape.
    pub fn to_json(&self) -> String {
        let object = subject(self.history, self.guarantee);
        let mut object = with_result(object, self.model, self.verdict.outcome());
        match self.verdict {
            Verdict::Holds(witness) => {
                let transactions = self.history.transactions();
                let line = |&at: &usize| self.history.line(transactions[at].last());
                let pending: Value = witness.committed_pending.iter().map(line).collect();
                // As one `Value`, a long witness would take ten times the memory of its text.
                let steps = witness
                    .order
                    .iter()
                    .map(|&step| self.step_json(step).to_string());
                let order = steps.collect::<Vec<_>>().join(",");
                let mut text = object.to_string();
                text.pop();
                return format!(
                    r#"{text},"witness":{{"committed_pending":{pending},"order":[{order}]}}}}"#
                );
            }
            Verdict::Violated(violation) => object["violation"] = self.violation_json(violation),
            Verdict::Undecided(limit) => {
                let (kind, value) = match *limit {
                    Limit::Steps(steps) => ("steps", steps),
                    Limit::Memory(bytes) => ("memory", bytes),
                };
                object["limit"] =
                    json!({"kind": kind, "value": value, "message": wording::limit(*limit)});
            }
        }
        object.to_string()
    }

    fn step_json(&self, step: Step) -> Value {
        let operation = &self.history.operations()[step.operation];
        let mut object = json!({
            "line": self.history.line(step.operation),
            "thread": self.history.threads()[operation.thread],
            "action": operation.action.keyword(),
        });
        if let Some((variable, value)) = operation.action.access() {
            object["variable"] = self.history.variables()[variable].as_str().into();
            match step.early_store {
                None => object["value"] = value.into(),
                Some(Store::Havoc) => object["action"] = "havoc".into(),
                Some(Store::Value(early)) => {
                    object["action"] = "store".into();
                    object["value"] = early.into();
                }
            }
        }
        if let Some(index) = operation.transaction {
            let start = self.history.transactions()[index].first();
            object["transaction"] = self.history.line(start).into();
        }
        object
    }

    fn violation_json(&self, violation: &Violation) -> Value {
        let (cause, cases) = match &violation.cause {
            Cause::OwnWriteMissed { .. } => ("own-write-missed", &[][..]),
            Cause::NoSource { .. } => ("no-source", &[][..]),
            Cause::Cycles(cases) => ("cycles", &cases[..]),
            Cause::Exhausted => ("exhausted", &[][..]),
        };
        let minimality = match violation.minimality {
            Minimality::Smallest => "smallest",
            Minimality::Irreducible => "irreducible",
            Minimality::Reduced => "reduced",
        };
        json!({
            "operations": list(&violation.operations, |&at| self.step_json(Step::of(at))),
            "minimality": minimality,
            "narrowed_reads": list(&violation.narrowed_reads, |&at| self.history.line(at).into()),
            "cause": cause,
            "message": self.cause(violation),
            "cases": list(cases, |case| self.case_json(case)),
        })
    }

    fn case_json(&self, case: &Case) -> Value {
        json!({
            "assumptions": list(&case.assumptions, |it| self.assumption_json(it)),
            "premises": list(&case.premises, |edge| self.edge_json(edge)),
            "cycle": list(&case.cycle, |edge| self.edge_json(edge)),
        })
    }

    fn assumption_json(&self, assumption: &Assumption) -> Value {
        let (kind, from, to) = match *assumption {
            Assumption::ReadsFrom { read, source } => ("reads-from", source, Step::of(read)),
            Assumption::Before(first, second) => ("before", Some(first), second),
        };
        json!({
            "kind": kind,
            "from": from.map(|step| self.step_json(step)),
            "to": self.step_json(to),
            "message": self.assumption(assumption),
        })
    }

    fn edge_json(&self, edge: &Edge) -> Value {
        let reason = match edge.reason {
            Reason::RealTime => "real-time",
            Reason::OwnTransaction => "own-transaction",
            Reason::Inside => "inside",
            Reason::ProgramOrder => "program-order",
            Reason::SameVariable => "same-variable",
            Reason::Dependency(Dependency::Data) => "data-dependency",
            Reason::Dependency(Dependency::Control) => "control-dependency",
            Reason::Transformation => "transformation",
            Reason::ReadsFrom => "reads-from",
            Reason::Overwrites { .. } => "overwrites",
            Reason::Superseded { .. } => "superseded",
            Reason::Exclusion => "exclusion",
            Reason::Assumed => "assumed",
        };
        json!({
            "from": self.step_json(edge.from),
            "to": self.step_json(edge.to),
            "reason": reason,
            "message": self.reason(edge),
        })
    }
}

fn list<T>(items: &[T], convert: impl Fn(&T) -> Value) -> Value {
    items.iter().map(convert).collect()
}
