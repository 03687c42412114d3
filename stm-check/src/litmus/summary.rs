//! The findings for many programs, as a table.

use std::fmt::{self, Display, Formatter};

use super::display::{ASSUMPTIONS, COMPLETE, printable, setting, write_progress};
use super::findings::{Coverage, Findings, Row, Separation, Witness};
use crate::Outcome;
use crate::report::write_table;

/// The findings for many programs under the same settings. It displays as a line for each.
#[derive(Clone, Copy, Debug)]
pub struct Summary<'a>(pub &'a [Findings]);

impl Summary<'_> {
    /// Violated if any program is, and else undecided if any is.
    pub fn outcome(&self) -> Outcome {
        Outcome::worst(self.0.iter().map(Findings::outcome))
    }

    fn count(&self, outcome: Outcome) -> usize {
        let all = self.0.iter();
        all.filter(|findings| findings.outcome() == outcome).count()
    }

    fn write_property(
        &self,
        f: &mut Formatter,
        property: &str,
        witness: fn(&super::Progress) -> Option<&Witness>,
    ) -> fmt::Result {
        let mut all = self.0.iter();
        match all.find_map(|one| Some((&one.name, witness(one.progress.as_ref()?)?))) {
            Some((name, witness)) => write_progress(
                f,
                property,
                Some(witness),
                &format!("{}, ", printable(name)),
            ),
            None => write_progress(f, property, None, ""),
        }
    }
}

fn summary_line(findings: &Findings) -> Vec<String> {
    let count = |keep: fn(&&Row) -> bool| findings.rows.iter().filter(keep).count();
    let more = if findings.lists_all_allowed { "" } else { "+" };
    let separation = match findings.separation {
        Separation::ViolationFree => "yes",
        Separation::Violating(_) => "no",
        Separation::Unknown => "unknown",
    };
    let condition = findings.condition.as_ref();
    vec![
        printable(&findings.name),
        findings.outcome().name().to_owned(),
        findings.runs.to_string(),
        count(|row| row.runs > 0).to_string(),
        format!("{}{more}", count(|row| row.is_allowed)),
        condition.map_or("-".to_owned(), |_| findings.condition_status()),
        separation.to_owned(),
    ]
}

impl Display for Summary<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Some(first) = self.0.first() else {
            return Ok(());
        };
        let header = [
            "program",
            "verdict",
            "runs",
            "reached",
            "allowed",
            "exists",
            "violation-free",
        ];
        let mut table = vec![header.map(str::to_owned).to_vec()];
        table.extend(self.0.iter().map(summary_line));
        write_table(f, "", &table)?;

        let [holds, violated, undecided] =
            [Outcome::Holds, Outcome::Violated, Outcome::Undecided].map(|o| self.count(o));
        let setting = setting(first.config, &first.against);
        writeln!(
            f,
            "\n{setting}: {holds} hold, {violated} violated, {undecided} undecided"
        )?;
        if first.coverage == Coverage::Sampled {
            return writeln!(f, "  The runs are a sample, on real threads.");
        }
        let is_cut = |one: &&Findings| {
            matches!(
                one.coverage,
                Coverage::OutOfSteps(_) | Coverage::RunTooLong(_)
            )
        };
        match self.0.iter().filter(is_cut).count() {
            0 if self.0.iter().any(|one| one.coverage == Coverage::Replay) => {
                writeln!(f, "  The runs follow the given schedules alone.")
            }
            0 => writeln!(f, "  The runs cover {COMPLETE}."),
            cut => writeln!(
                f,
                "  A limit on steps cut the search short for {cut} of them."
            ),
        }?;
        writeln!(f, "  {ASSUMPTIONS}")?;
        self.write_property(f, "strongly progressive", |p| {
            p.not_strongly_progressive.as_ref()
        })?;
        self.write_property(f, "obstruction-free", |p| p.not_obstruction_free.as_ref())
    }
}
