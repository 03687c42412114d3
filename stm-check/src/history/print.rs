//! Printing a history in the format that the reader takes.

use std::collections::{BTreeMap, HashSet};
use std::fmt;

use super::History;
use crate::model::Dependency;
use crate::text::format_value;

impl History {
    /// An operation as in a file, without its label and dependencies: `p1 read x 1`.
    pub fn describe(&self, operation: usize) -> String {
        let thread = &self.threads()[self.operations[operation].thread];
        format!("{thread} {}", self.describe_action(operation))
    }

    /// The same without the thread: `read x 1`.
    pub(crate) fn describe_action(&self, operation: usize) -> String {
        let action = self.operations[operation].action;
        match action.access() {
            Some((variable, value)) => {
                let name = &self.variables()[variable];
                format!("{} {name} {}", action.keyword(), format_value(value))
            }
            None => action.keyword().to_owned(),
        }
    }

    /// The file's labels, and a new one for each other read that something depends on.
    fn printed_labels(&self) -> BTreeMap<usize, String> {
        let taken: HashSet<&String> = self.labels.values().collect();
        let mut unused = (1..)
            .map(|n| format!("r{n}"))
            .filter(|name| !taken.contains(name));
        let mut labels = self.labels.clone();
        for &(read, _) in self.operations.iter().flat_map(|op| &op.dependencies) {
            labels
                .entry(read)
                .or_insert_with(|| unused.next().unwrap_or_default());
        }
        labels
    }
}

impl fmt::Display for History {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (&variable, &value) in &self.initial {
            writeln!(
                f,
                "init {} {}",
                self.variables()[variable],
                format_value(value)
            )?;
        }
        let labels = self.printed_labels();
        for (index, operation) in self.operations.iter().enumerate() {
            if let Some(label) = labels.get(&index) {
                write!(f, "{label}: ")?;
            }
            f.write_str(&self.describe(index))?;
            for (kind, key) in [(Dependency::Data, "data"), (Dependency::Control, "ctrl")] {
                let of_kind = operation
                    .dependencies
                    .iter()
                    .filter(|(_, how)| *how == kind);
                let names: Vec<&str> = of_kind.map(|(read, _)| labels[read].as_str()).collect();
                if !names.is_empty() {
                    write!(f, " {key}={}", names.join(","))?;
                }
            }
            writeln!(f)?;
        }
        Ok(())
    }
}
