//! The conflict report: which transactions ran again, and which words made them.

use super::lock;
use super::runtime::Runtime;
use crate::hardware::spare;
use crate::{Error, Result};
use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

/// How many words are counted for each name. A new word takes the place and the count of the
/// rarest, so a word behind more than one in this many conflicts is never missed.
const MOST_WORDS: usize = 32;

/// How many names are told apart. Further ones are counted with the unnamed transactions.
const MOST_NAMES: usize = 4096;

/// The conflicts of the transactions with one name.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TransactionReport {
    /// The name, which is empty for all unnamed transactions together.
    pub name: String,
    /// How often one had to run again because of a conflict.
    pub conflicts: u64,
    /// How often one waited in `retry`.
    pub waits: u64,
    /// The words behind most conflicts, worst first: address, label if any, and conflicts. With
    /// more than 32 different words, the counts of the rarer ones are upper bounds.
    pub words: Vec<(usize, Option<String>, u64)>,
}

/// All transactions that conflicted or waited, worst first.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ConflictReport {
    /// One entry for each name.
    pub transactions: Vec<TransactionReport>,
}

impl fmt::Display for ConflictReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.transactions.is_empty() {
            return writeln!(f, "no conflicts");
        }
        for entry in &self.transactions {
            let name = if entry.name.is_empty() {
                "(unnamed)"
            } else {
                &entry.name
            };
            writeln!(
                f,
                "{}: {} conflicts, {} waits",
                name.escape_debug(),
                entry.conflicts,
                entry.waits
            )?;
            for (address, label, conflicts) in entry.words.iter().take(5) {
                match label {
                    Some(label) => writeln!(
                        f,
                        "{conflicts:>10}  {} ({address:#x})",
                        label.escape_debug()
                    )?,
                    None => writeln!(f, "{conflicts:>10}  {address:#x}")?,
                }
            }
        }
        Ok(())
    }
}

pub struct Reports {
    /// Whether unnamed transactions are tracked too. It orders nothing.
    everything: AtomicBool,
    by_name: Mutex<BTreeMap<String, TransactionReport>>,
    pub labels: Mutex<HashMap<usize, String>>,
}

impl Reports {
    pub fn new(everything: bool) -> Self {
        Self {
            everything: everything.into(),
            by_name: Mutex::default(),
            labels: Mutex::default(),
        }
    }

    /// Holds the mutexes, for a `fork`.
    pub fn freeze(&'static self) -> impl Sized {
        (lock(&self.by_name), lock(&self.labels))
    }

    /// Notes how an attempt ended. A conflict without a culprit is a wait.
    pub fn note(&self, name: &str, cause: Result<()>, culprit: Option<usize>) {
        if !matches!(cause, Err(Error::Conflict | Error::Timeout))
            || (name.is_empty() && !self.everything.load(Relaxed))
        {
            return;
        }
        if spare::stock().is_err() {
            return;
        }
        let mut by_name = lock(&self.by_name);
        let name = if by_name.len() < MOST_NAMES || by_name.contains_key(name) {
            name
        } else {
            ""
        };
        let entry = match by_name.get_mut(name) {
            Some(entry) => entry,
            None => by_name.entry(name.into()).or_insert(TransactionReport {
                name: name.into(),
                ..Default::default()
            }),
        };
        let Some(address) = culprit else {
            entry.waits += 1;
            return;
        };
        entry.conflicts += 1;
        let label = || lock(&self.labels).get(&address).cloned();
        let is_full = entry.words.len() == MOST_WORDS;
        if let Some(word) = entry.words.iter_mut().find(|word| word.0 == address) {
            word.2 += 1;
        } else if !is_full {
            entry.words.push((address, label(), 1));
        } else if let Some(rarest) = entry.words.iter_mut().min_by_key(|word| word.2) {
            *rarest = (address, label(), rarest.2 + 1);
        }
    }
}

/// The conflicts so far of named transactions, and of all others since [`track_conflicts`].
pub fn conflict_report() -> ConflictReport {
    let Ok(runtime) = Runtime::get() else {
        return ConflictReport::default();
    };
    let mut transactions: Vec<_> = lock(&runtime.reports.by_name).values().cloned().collect();
    transactions.sort_by_key(|entry| std::cmp::Reverse(entry.conflicts));
    transactions
        .iter_mut()
        .for_each(|entry| entry.words.sort_by_key(|word| std::cmp::Reverse(word.2)));
    ConflictReport { transactions }
}

/// Empties the conflict report.
pub fn reset_conflict_report() {
    if let Ok(runtime) = Runtime::get() {
        lock(&runtime.reports.by_name).clear();
    }
}

/// Sets whether the conflict report covers unnamed transactions too, as `JUNGLE_TRACK_CONFLICTS=on`.
pub fn track_conflicts(everything: bool) -> Result<()> {
    Runtime::get().map(|runtime| runtime.reports.everything.store(everything, Relaxed))
}

/// Gives a word a name in conflict reports and recorded histories, or takes its name away.
pub fn label(address: *const usize, name: Option<&str>) -> Result<()> {
    let (word, runtime) = (super::address::word(address)?, Runtime::get()?);
    match name {
        Some(name) => {
            spare::stock()?;
            let mut labels = lock(&runtime.reports.labels);
            labels.try_reserve(1)?;
            labels.insert(word, name.into());
        }
        None => _ = lock(&runtime.reports.labels).remove(&word),
    }
    Ok(())
}
