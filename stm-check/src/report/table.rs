//! One history under several models, with each model's classes and barriers.

use std::fmt::{self, Formatter, Write};

use serde_json::json;

use super::{json, text};
use crate::model::Kept;
use crate::{Guarantee, History, Model, Outcome};

const HEADINGS: [&str; 7] = [
    "model",
    "verdict",
    "read-read",
    "read-write",
    "write-read",
    "write-write",
    "barriers for opacity",
];

/// The outcomes of one history under several models. It displays as a table.
pub struct Table<'a> {
    history: &'a History,
    guarantee: Guarantee,
    rows: Vec<(&'a dyn Model, Outcome)>,
}

impl<'a> Table<'a> {
    /// A table with a row for each model and its outcome.
    pub fn new(
        history: &'a History,
        guarantee: Guarantee,
        rows: impl IntoIterator<Item = (&'a dyn Model, Outcome)>,
    ) -> Self {
        Self {
            history,
            guarantee,
            rows: rows.into_iter().collect(),
        }
    }

    /// Violated if any row is; else undecided if any row is; else the guarantee holds.
    pub fn outcome(&self) -> Outcome {
        Outcome::worst(self.rows.iter().map(|&(_, outcome)| outcome))
    }

    /// The table as one JSON object on one line. `docs/checking.md` gives its shape.
    pub fn to_json(&self) -> String {
        let mut object = json::subject(self.history, self.guarantee);
        let row = |&(model, outcome)| json::with_result(json!({}), model, outcome);
        object["verdict"] = self.outcome().name().into();
        object["models"] = self.rows.iter().map(row).collect();
        object.to_string()
    }
}

/// Writes rows of equal length in aligned columns.
pub(crate) fn write_table(
    f: &mut Formatter,
    indent: &str,
    rows: &[impl AsRef<[String]>],
) -> fmt::Result {
    let rows: Vec<&[String]> = rows.iter().map(AsRef::as_ref).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let widths: Vec<usize> = (0..rows[0].len()).filter_map(width).collect();
    for row in &rows {
        let mut line = String::from(indent);
        for (cell, width) in row.iter().zip(&widths) {
            write!(line, "{cell:width$}  ")?;
        }
        writeln!(f, "{}", line.trim_end())?;
    }
    Ok(())
}

fn cells(model: &dyn Model, outcome: Outcome) -> [String; 7] {
    let after_read = |kept: Kept| match (kept.independent, kept.control, kept.data) {
        (true, _, _) => "kept",
        (_, true, true) => "if dependent",
        (_, true, false) => "if control-dependent",
        (_, false, true) => "if data-dependent",
        (_, false, false) => "-",
    };
    let after_write = |kept| if kept { "kept" } else { "-" };
    let classes = model.classes();
    let needs = classes.barriers();
    let barriers = [
        (needs.read, "nt_read"),
        (needs.dependent_read, "nt_read_dep"),
        (needs.write, "nt_write"),
    ];
    let barriers: Vec<&str> = barriers.iter().filter(|it| it.0).map(|it| it.1).collect();
    let barriers = barriers.join(", ");
    [
        model.name(),
        outcome.name(),
        after_read(classes.read_read),
        after_read(classes.read_write),
        after_write(classes.write_read),
        after_write(classes.write_write),
        if barriers.is_empty() {
            "none on global-lock, else nt_write"
        } else {
            &barriers
        },
    ]
    .map(str::to_owned)
}

impl fmt::Display for Table<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "{} under each model ({})\n",
            self.guarantee,
            text::size(self.history)
        )?;
        let mut rows = vec![HEADINGS.map(str::to_owned)];
        rows.extend(
            self.rows
                .iter()
                .map(|&(model, outcome)| cells(model, outcome)),
        );
        write_table(f, "", &rows)
    }
}
