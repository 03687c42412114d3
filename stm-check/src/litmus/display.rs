//! The findings for one program, as text.

use std::fmt::{self, Display, Formatter};

use jungle_stm::Config;

use super::findings::{Counterexample, Coverage, Findings, Row, Separation, Witness};
use crate::report::write_table;
use crate::text::format_value;

/// The length of the longest bar of a histogram.
const BAR: u64 = 30;

pub(super) const COMPLETE: &str =
    "every interleaving of the engine's atomic steps, with equal states merged";
pub(super) const ASSUMPTIONS: &str = "Memory is sequentially consistent, and no timeout expires.";

fn counted(number: u64, one: &str, many: &str) -> String {
    format!("{number} {}", if number == 1 { one } else { many })
}

/// A name from outside, such as a file's, with its control characters escaped.
pub(super) fn printable(name: &str) -> String {
    let escape = |c: char| match c.is_control() {
        true => c.escape_default().to_string(),
        false => c.to_string(),
    };
    name.chars().map(escape).collect()
}

pub(super) fn setting(config: Config, against: &str) -> String {
    let (engine, model, guarantee) = (config.engine(), config.model(), config.guarantee());
    let judged = match model.name() == against {
        true => String::new(),
        false => format!(", judged against {against}"),
    };
    format!("{guarantee} on the {engine} engine under {model}{judged}")
}

impl Findings {
    fn allowance(&self, is_allowed: bool) -> &'static str {
        match (is_allowed, self.lists_all_allowed) {
            (true, _) => "allowed",
            (false, true) => "forbidden",
            (false, false) => "unknown",
        }
    }

    pub(super) fn condition_status(&self) -> String {
        let reached = match self.reaches_condition() {
            true => "reached",
            false => "not reached",
        };
        format!("{reached}, {}", self.allowance(self.allows_condition()))
    }

    fn write_coverage(&self, f: &mut Formatter) -> fmt::Result {
        let runs = counted(self.runs, "run", "runs");
        let histories = counted(self.histories as u64, "history", "histories");
        write!(f, "  {runs}, {histories}: ")?;
        match self.coverage {
            Coverage::Complete => writeln!(f, "{COMPLETE}.\n  {ASSUMPTIONS}"),
            Coverage::OutOfSteps(limit) => {
                writeln!(
                    f,
                    "only some, because the search reached its limit of {limit} steps."
                )
            }
            Coverage::RunTooLong(limit) => {
                writeln!(
                    f,
                    "only some, because a run passed the limit of {limit} steps."
                )
            }
            Coverage::Replay => writeln!(f, "the given schedule alone."),
            Coverage::Sampled => writeln!(f, "a sample, on real threads."),
        }?;
        if self.undecided_histories > 0 {
            let undecided = self.undecided_histories;
            writeln!(f, "  The checker reached its limit on {undecided} of them.")?;
        }
        Ok(())
    }

    fn write_outcomes(&self, f: &mut Formatter) -> fmt::Result {
        let is_histogram = self.coverage == Coverage::Sampled;
        let most = self.rows.iter().map(|row| row.runs).max().unwrap_or(0);
        let line = |row: &Row| {
            let (reached, bar) = match row.runs {
                runs if is_histogram => (runs.to_string(), (runs * BAR).div_ceil(most.max(1))),
                0 => ("no".to_owned(), 0),
                _ => ("yes".to_owned(), 0),
            };
            let mut cells: Vec<String> = row.values.iter().copied().map(format_value).collect();
            let mark = if row.meets_condition { "*" } else { "" };
            let allowance = self.allowance(row.is_allowed);
            cells.extend([
                reached,
                format!("{allowance}{mark}"),
                "#".repeat(bar as usize),
            ]);
            cells
        };
        let mut header = self.columns.clone();
        header.extend(["reached", &self.against, ""].map(str::to_owned));
        let table: Vec<_> = std::iter::once(header)
            .chain(self.rows.iter().map(line))
            .collect();
        write_table(f, "  ", &table)?;
        if !self.lists_all_allowed {
            writeln!(
                f,
                "  More may be allowed: the search for allowed outcomes reached its limit."
            )?;
        }
        if self.sleeping_runs > 0 {
            let runs = counted(self.sleeping_runs, "run", "runs");
            writeln!(f, "  {runs} ended with a thread asleep in retry.")?;
        }
        if let Some(condition) = &self.condition {
            writeln!(f, "  * exists {condition}: {}", self.condition_status())?;
        }
        Ok(())
    }

    fn write_properties(&self, f: &mut Formatter) -> fmt::Result {
        match &self.separation {
            Separation::ViolationFree => writeln!(f, "  violation-free: yes"),
            Separation::Violating(cause) => writeln!(f, "  violation-free: no; {cause}"),
            Separation::Unknown => writeln!(f, "  violation-free: unknown; too many states"),
        }?;
        let Some(progress) = &self.progress else {
            return Ok(());
        };
        write_progress(
            f,
            "strongly progressive",
            progress.not_strongly_progressive.as_ref(),
            "",
        )?;
        write_progress(
            f,
            "obstruction-free",
            progress.not_obstruction_free.as_ref(),
            "",
        )
    }
}

pub(super) fn write_progress(
    f: &mut Formatter,
    property: &str,
    witness: Option<&Witness>,
    place: &str,
) -> fmt::Result {
    match witness {
        None => writeln!(f, "  {property}: yes, in these runs"),
        Some(Witness { cause, schedule }) => {
            writeln!(
                f,
                "  {property}: no; {cause}\n    ({place}schedule {schedule})"
            )
        }
    }
}

impl Display for Counterexample {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "  A run that breaks the guarantee:")?;
        for (index, line) in self.history.to_string().lines().enumerate() {
            writeln!(f, "    {:>3}  {line}", index + 1)?;
        }
        writeln!(f)?;
        for line in self.explanation.lines() {
            writeln!(f, "{}", format!("  {line}").trim_end())?;
        }
        match &self.schedule {
            Some(schedule) => writeln!(f, "\n  schedule: {schedule}"),
            None => Ok(()),
        }
    }
}

impl Display for Findings {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (name, verdict) = (printable(&self.name), self.outcome().name());
        writeln!(
            f,
            "{name}: {verdict} ({})",
            setting(self.config, &self.against)
        )?;
        self.write_coverage(f)?;
        if !self.steps.is_empty() {
            writeln!(f)?;
        }
        for (index, step) in self.steps.iter().enumerate() {
            writeln!(f, "  {:>4}  {step}", index + 1)?;
        }
        writeln!(f)?;
        self.write_outcomes(f)?;
        writeln!(f)?;
        self.write_properties(f)?;
        match &self.violation {
            Some(violation) => write!(f, "\n{violation}"),
            None => Ok(()),
        }
    }
}
