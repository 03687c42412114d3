//! The reader of history files.

use std::collections::HashMap;
use std::str::FromStr;

use super::names::validate;
use super::{FORMAT_VERSION, History, HistoryError};
use crate::model::Dependency;
use crate::text::{self, Line, TextError, quote};

const ACTIONS: &str = "start, read, write, commit, abort or commit-pending";

impl History {
    /// Parses the bytes of a history file, in any encoding that [`text::decode`] knows.
    ///
    /// # Errors
    /// The first mistake, with its line and column.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, TextError> {
        let text = text::decode(bytes)?;
        let mut parser = Parser::default();
        for line in text::lines(&text) {
            let line = line?;
            parser.statement(Words {
                line,
                rest: line.text,
            })?;
        }
        Ok(parser.history)
    }
}

impl FromStr for History {
    type Err = TextError;

    fn from_str(text: &str) -> Result<Self, TextError> {
        Self::from_bytes(text.as_bytes())
    }
}

/// What is left of a line.
struct Words<'a> {
    line: Line<'a>,
    rest: &'a str,
}

impl<'a> Words<'a> {
    /// The next word, which ends at a space or at one of `stops`.
    fn until(&mut self, stops: &[char], what: &str) -> Result<&'a str, TextError> {
        let rest = self.rest.trim_start();
        let end = rest.find(|c: char| c.is_whitespace() || stops.contains(&c));
        let (word, after) = rest.split_at(end.unwrap_or(rest.len()));
        self.rest = after;
        match (word, rest) {
            (_, "") => Err(self.line.error_at_end(format!("expected {what}"))),
            ("", _) => Err(self.line.error_at(rest, format!("expected {what}"))),
            _ => Ok(word),
        }
    }

    fn word(&mut self, what: &str) -> Result<&'a str, TextError> {
        self.until(&[], what)
    }

    fn variable(&mut self) -> Result<&'a str, TextError> {
        let name = self.word("a variable and a value")?;
        validate("variable", name, &[]).map_err(|cause| self.line.error_at(name, cause))?;
        Ok(name)
    }

    fn value(&mut self, what: &str) -> Result<u64, TextError> {
        let word = self.word(what)?;
        text::parse_value(word).map_err(|cause| self.line.error_at(word, cause))
    }

    /// Skips `mark` if it comes next.
    fn skip(&mut self, mark: char) -> bool {
        let after = self.rest.trim_start().strip_prefix(mark);
        self.rest = after.unwrap_or(self.rest);
        after.is_some()
    }

    fn finish(&self) -> Result<(), TextError> {
        match self.rest.split_whitespace().next() {
            Some(word) => {
                let cause = format!("unexpected {}; a comment starts with #", quote(word));
                Err(self.line.error_at(word, cause))
            }
            None => Ok(()),
        }
    }

    fn blame<T>(&self, word: &str, result: Result<T, HistoryError>) -> Result<T, TextError> {
        result.map_err(|error| self.line.error_at(word, error.0))
    }
}

#[derive(Default)]
struct Parser<'a> {
    history: History,
    labels: HashMap<&'a str, usize>,
}

impl<'a> Parser<'a> {
    fn statement(&mut self, mut words: Words<'a>) -> Result<(), TextError> {
        let first = words.until(&[':'], "a label or a thread")?;
        if words.skip(':') {
            let thread = words.word("a thread after the label")?;
            let operation = self.operation(thread, &mut words)?;
            self.label(first, operation, words.line)?;
        } else if first.eq_ignore_ascii_case("init") {
            let variable = words.variable()?;
            let value = words.value("a value after the variable")?;
            words.blame(variable, self.history.init(variable, value))?;
        } else if first.eq_ignore_ascii_case("version") {
            let version = words.value("the format's version")?;
            text::check_version(version, FORMAT_VERSION)
                .map_err(|cause| words.line.error_at(first, cause))?;
        } else {
            self.operation(first, &mut words)?;
        }
        words.finish()
    }

    fn operation(&mut self, thread: &str, words: &mut Words<'a>) -> Result<usize, TextError> {
        let keyword = words.word(ACTIONS)?;
        let history = &mut self.history;
        let added = match &*keyword.to_ascii_lowercase() {
            "start" => history.start(thread),
            "commit" => history.commit(thread),
            "abort" => history.abort(thread),
            "commit-pending" | "commit_pending" => history.commit_pending(thread),
            access @ ("read" | "write") => {
                let variable = words.variable()?;
                let value = words.value("a value after the variable")?;
                let append = if access == "read" {
                    History::read
                } else {
                    History::write
                };
                append(history, thread, variable, value)
            }
            _ => return Err(words.line.error_at(keyword, no_action(thread, keyword))),
        };
        let operation = words.blame(thread, added)?;
        history.lines.push(words.line.number);
        while words.rest.contains('=') {
            self.dependencies(operation, words)?;
        }
        Ok(operation)
    }

    /// One `data=a,b` or `ctrl=a,b`.
    fn dependencies(&mut self, operation: usize, words: &mut Words<'a>) -> Result<(), TextError> {
        let key = words.until(&['='], "data=LABEL or ctrl=LABEL")?;
        let how = match (&*key.to_ascii_lowercase(), words.skip('=')) {
            ("data", true) => Dependency::Data,
            ("ctrl", true) => Dependency::Control,
            _ => {
                let cause = format!("expected data=LABEL or ctrl=LABEL, not {}", quote(key));
                return Err(words.line.error_at(key, cause));
            }
        };
        loop {
            let label = words.until(&[','], "a label")?;
            let Some(&read) = self.labels.get(label) else {
                let cause = format!("no earlier line has the label {}", quote(label));
                return Err(words.line.error_at(label, cause));
            };
            words.blame(label, self.history.depend(operation, read, how))?;
            if !words.skip(',') {
                return Ok(());
            }
        }
    }

    fn label(&mut self, label: &'a str, operation: usize, line: Line<'a>) -> Result<(), TextError> {
        validate("label", label, &[',', '=']).map_err(|cause| line.error_at(label, cause))?;
        if let Some(earlier) = self.labels.insert(label, operation) {
            let first_use = self.history.line(earlier);
            let cause = format!("the label {} is already on line {first_use}", quote(label));
            return Err(line.error_at(label, cause));
        }
        self.history.labels.insert(operation, label.to_owned());
        Ok(())
    }
}

/// Says that `word` is no action, and what the line's author may have had in mind.
fn no_action(thread: &str, word: &str) -> String {
    let hint = match &*thread.to_ascii_lowercase() {
        "read" | "write" => "; the thread comes first and has no colon, as in: p1 write x 1",
        "thread" => "; if this is a litmus program, give it to jungle litmus",
        other if other.starts_with("//") => "; a comment starts with #",
        _ => "",
    };
    let (thread, word) = (quote(thread), quote(word));
    format!("expected {ACTIONS} after the thread {thread}, not {word}{hint}")
}
