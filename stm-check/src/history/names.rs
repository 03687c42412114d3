//! The names of threads and variables, numbered in order of appearance.

use std::collections::HashMap;

use super::MAX_NAME_BYTES;
use crate::text::quote;

/// Up to this many names are searched in turn, which is quicker for a litmus test than hashing.
const FEW: usize = 8;

#[derive(Clone, Debug, Default)]
pub(super) struct Names {
    names: Vec<String>,
    /// The names after the first `FEW`.
    later: HashMap<String, usize>,
}

impl Names {
    pub fn all(&self) -> &[String] {
        &self.names
    }

    pub fn find(&self, name: &str) -> Option<usize> {
        let early = self.names.iter().take(FEW).position(|known| known == name);
        early.or_else(|| self.later.get(name).copied())
    }

    pub fn intern(&mut self, name: &str) -> usize {
        self.find(name).unwrap_or_else(|| {
            let index = self.names.len();
            if index >= FEW {
                self.later.insert(name.to_owned(), index);
            }
            self.names.push(name.to_owned());
            index
        })
    }
}

/// Refuses a name that a history file could not hold.
pub(super) fn validate(kind: &str, name: &str, reserved: &[char]) -> Result<(), String> {
    if name.is_empty() {
        return Err(format!("the name of a {kind} cannot be empty"));
    }
    if name.len() > MAX_NAME_BYTES {
        return Err(format!(
            "the name of a {kind} is longer than the limit of {MAX_NAME_BYTES} bytes"
        ));
    }
    let is_unfit = |c: &char| {
        let unprintable = c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}');
        unprintable || c.is_whitespace() || *c == '#' || reserved.contains(c)
    };
    match name.chars().find(is_unfit) {
        Some(c) => Err(format!(
            "the {kind} {} cannot have {c:?} in its name",
            quote(name)
        )),
        None => Ok(()),
    }
}
