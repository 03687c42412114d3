//! Judging the runs of one program. Each distinct history goes to the checker once.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::findings::{Counterexample, Coverage, Findings, Offence, Row};
use super::run::Run;
use super::{Litmus, Program, allowed, separation};
use crate::{Checker, Outcome, Report};

pub(super) struct Judge<'a> {
    litmus: &'a Litmus<'a>,
    program: &'a Program,
    /// For each history, its outcome if it has one, and how many runs had it.
    histories: FxHashMap<Vec<u64>, Tally>,
    key: Vec<u64>,
    runs: u64,
    violation: Option<Counterexample>,
}

struct Tally {
    values: Option<Vec<u64>>,
    verdict: Outcome,
    runs: u64,
}

impl<'a> Judge<'a> {
    pub fn new(litmus: &'a Litmus, program: &'a Program) -> Self {
        Self {
            litmus,
            program,
            histories: FxHashMap::default(),
            key: Vec::new(),
            runs: 0,
            violation: None,
        }
    }

    fn checker(&self) -> Checker<'a> {
        Checker::new(self.litmus.against, self.litmus.guarantee)
    }

    /// Judges a run, and keeps it if it is the shortest violation so far.
    pub fn judge(&mut self, run: Run, schedule: impl FnOnce() -> Option<String>) {
        self.runs += 1;
        run.write_key(&mut self.key);
        if let Some(tally) = self.histories.get_mut(&self.key) {
            tally.runs += 1;
            return;
        }
        let history = run.history();
        let verdict = self.checker().decide(&history);
        let length = history.operations().len();
        let is_shorter = |known: &Counterexample| length < known.history.operations().len();
        if verdict == Outcome::Violated && self.violation.as_ref().is_none_or(is_shorter) {
            let verdict = self.checker().check(&history);
            let (model, guarantee) = (self.litmus.against, self.litmus.guarantee);
            self.violation = Some(Counterexample {
                explanation: Report::new(&history, model, guarantee, &verdict).to_string(),
                offence: Offence::Forbidden(verdict),
                history,
                schedule: schedule(),
            });
        }
        let tally = Tally {
            values: run.outcome(),
            verdict,
            runs: 1,
        };
        self.histories.insert(self.key.clone(), tally);
    }

    /// Notes a run that the engine has brought to a halt.
    pub fn hung(&mut self, run: Run, cause: String, schedule: impl FnOnce() -> Option<String>) {
        self.runs += 1;
        self.violation.get_or_insert_with(|| Counterexample {
            explanation: format!("The run hangs: {cause}.\n"),
            offence: Offence::Hang,
            history: run.history(),
            schedule: schedule(),
        });
    }

    pub fn conclude(self, coverage: Coverage) -> Findings {
        let (program, litmus) = (self.program, self.litmus);
        let tallies = || self.histories.values();
        let holding = tallies().filter(|tally| tally.verdict == Outcome::Holds);
        let known = holding.filter_map(|tally| tally.values.clone()).collect();
        let (allowed, is_complete) = allowed::outcomes(program, litmus, known);

        let mut runs: BTreeMap<&[u64], u64> = allowed.iter().map(|v| (&v[..], 0)).collect();
        let mut sleeping_runs = 0;
        for tally in tallies() {
            match &tally.values {
                Some(values) => *runs.entry(values).or_default() += tally.runs,
                None => sleeping_runs += tally.runs,
            }
        }
        let condition = program.condition.as_ref();
        let row = |(values, runs): (&[u64], u64)| Row {
            values: values.to_vec(),
            runs,
            is_allowed: allowed.contains(values),
            meets_condition: condition.is_some_and(|c| c.expression.evaluate(values) != 0),
        };
        Findings {
            name: program.name.clone(),
            config: litmus.config,
            against: litmus.against.name().to_owned(),
            coverage,
            runs: self.runs,
            sleeping_runs,
            histories: self.histories.len(),
            undecided_histories: tallies()
                .filter(|t| t.verdict == Outcome::Undecided)
                .count(),
            columns: program.outcome_names(),
            rows: runs.into_iter().map(row).collect(),
            lists_all_allowed: is_complete,
            condition: condition.map(|condition| condition.text.clone()),
            separation: separation::decide(program),
            progress: None,
            steps: Vec::new(),
            violation: self.violation,
        }
    }
}
