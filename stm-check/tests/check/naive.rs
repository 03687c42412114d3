//! A second checker, written straight from the definitions, that tries every order.
//!
//! It shares nothing with the real one but the parsed history: even the models are spelled out again.

use std::collections::{BTreeSet, HashMap};

use jungle_check::history::{Action, Status, Transaction};
use jungle_check::model::Dependency;
use jungle_check::verdict::Witness;
use jungle_check::{Guarantee, History};

#[derive(Clone, Copy)]
pub struct Rules<'a> {
    pub history: &'a History,
    pub model: &'a str,
    pub guarantee: Guarantee,
}

/// An order that is being laid down, one step at a time.
#[derive(Clone)]
struct Run {
    left: BTreeSet<usize>,
    /// The writes whose havoc has happened.
    havocked: BTreeSet<usize>,
    /// None is junk.
    memory: HashMap<usize, Option<u64>>,
    latest_transaction: Option<usize>,
    committed_pending: Vec<usize>,
}

impl Rules<'_> {
    fn action(&self, operation: usize) -> Action {
        self.history.operations()[operation].action
    }

    fn thread(&self, operation: usize) -> usize {
        self.history.operations()[operation].thread
    }

    fn variable(&self, operation: usize) -> Option<usize> {
        self.action(operation)
            .access()
            .map(|(variable, _)| variable)
    }

    fn is_write(&self, operation: usize) -> bool {
        matches!(self.action(operation), Action::Write { .. })
    }

    fn transaction(&self, operation: usize) -> Option<&Transaction> {
        Some(&self.history.transactions()[self.history.operations()[operation].transaction?])
    }

    fn overwrites(&self, write: usize, other: usize) -> bool {
        self.is_write(write) && self.variable(write) == self.variable(other)
    }

    fn is_forwarded(&self, read: usize) -> bool {
        let mut earlier = (0..=read)
            .rev()
            .filter(|&it| self.thread(it) == self.thread(read));
        let stop = earlier.find(|&it| self.transaction(it).is_some() || self.overwrites(it, read));
        stop.is_some_and(|it| {
            self.transaction(it).is_none() && self.action(it).access() == self.action(read).access()
        })
    }

    fn model_keeps(&self, first: usize, second: usize) -> bool {
        let depends = |how| {
            self.history.operations()[second]
                .dependencies
                .contains(&(first, how))
        };
        let pso = || !self.is_write(first) && (self.is_write(second) || !self.is_forwarded(first));
        let alpha =
            self.is_write(second) && (depends(Dependency::Data) || depends(Dependency::Control));
        match self.model {
            "sc" | "junk-sc" => true,
            "tso" => pso() || (self.is_write(first) && self.is_write(second)),
            "pso" => pso(),
            "rmo" => alpha || depends(Dependency::Data),
            "alpha" => alpha,
            "relaxed" => false,
            other => panic!("no rule for {other}"),
        }
    }

    /// Whether every order has `first` before `second`, whatever the reads return.
    pub fn must_precede(&self, first: usize, second: usize) -> bool {
        let (a, b) = (self.transaction(first), self.transaction(second));
        if first >= second {
            return false;
        }
        if self.thread(first) != self.thread(second) {
            let has_ended =
                |it: &Transaction| matches!(it.status, Status::Committed | Status::Aborted);
            return a
                .zip(b)
                .is_some_and(|(a, b)| has_ended(a) && a.last() < b.first());
        }
        if self.guarantee == Guarantee::Opacity && (a.is_some() || b.is_some()) {
            return true;
        }
        let together = a.is_some() && a == b;
        match (self.variable(first), self.variable(second)) {
            (Some(x), Some(y)) => x == y || (!together && self.model_keeps(first, second)),
            _ if a.is_some() && b.is_some() => true,
            (None, _) => self.action(first) == Action::Start,
            (_, None) => self.action(second) != Action::Start,
        }
    }

    fn needs_havoc(&self, run: &Run, operation: usize) -> bool {
        let is_plain_write = self.is_write(operation) && self.transaction(operation).is_none();
        self.model == "junk-sc" && is_plain_write && !run.havocked.contains(&operation)
    }

    fn commits(&self, run: &Run, operation: usize) -> bool {
        self.history.operations()[operation]
            .transaction
            .is_none_or(|index| {
                self.history.transactions()[index].status == Status::Committed
                    || run.committed_pending.contains(&index)
            })
    }

    /// Whether the latest transaction lets `operation` happen now.
    fn has_room(&self, run: &Run, operation: usize) -> bool {
        let Some(latest) = run.latest_transaction else {
            return true;
        };
        let own = self.history.operations()[operation].transaction;
        let last = self.history.transactions()[latest].last();
        let is_over = !run
            .left
            .range(..=last)
            .any(|&it| self.thread(it) == self.thread(last));
        is_over || own == Some(latest) || (own.is_none() && self.guarantee == Guarantee::Sgla)
    }

    pub fn own_write(&self, read: usize) -> Option<usize> {
        let operations = self.transaction(read)?.operations.iter().copied();
        operations
            .filter(|&it| it < read)
            .rfind(|&it| self.overwrites(it, read))
    }

    /// Whether, under opacity, a later write of its transaction hides this one.
    fn is_hidden(&self, write: usize) -> bool {
        let hides = |&it: &usize| it > write && self.overwrites(it, write);
        self.guarantee == Guarantee::Opacity
            && self
                .transaction(write)
                .is_some_and(|it| it.operations.iter().any(hides))
    }

    fn is_legal(&self, run: &Run, read: usize, variable: usize, value: u64) -> bool {
        if let Some(write) = self.own_write(read) {
            if self.action(write) == (Action::Write { variable, value }) {
                return true;
            }
            if self.guarantee == Guarantee::Opacity || !self.commits(run, read) {
                return false;
            }
        }
        let initial = Some(self.history.initial_value(variable));
        run.memory
            .get(&variable)
            .unwrap_or(&initial)
            .is_none_or(|held| held == value)
    }

    /// Takes the next step of `operation`, if the rules allow it now.
    fn step(&self, run: &mut Run, operation: usize, unchecked: &[usize]) -> bool {
        let is_blocked = run
            .left
            .range(..operation)
            .any(|&it| self.must_precede(it, operation));
        if is_blocked || !self.has_room(run, operation) {
            return false;
        }
        match self.action(operation) {
            Action::Write { variable, .. } if self.needs_havoc(run, operation) => {
                run.memory.insert(variable, None);
                return run.havocked.insert(operation);
            }
            Action::Write { variable, value }
                if self.commits(run, operation) && !self.is_hidden(operation) =>
            {
                run.memory.insert(variable, Some(value));
            }
            Action::Read { variable, value }
                if !unchecked.contains(&operation)
                    && !self.is_legal(run, operation, variable, value) =>
            {
                return false;
            }
            Action::Start => {
                run.latest_transaction = self.history.operations()[operation].transaction
            }
            _ => {}
        }
        run.left.remove(&operation)
    }

    fn begin(operations: &[usize], committed_pending: Vec<usize>) -> Run {
        Run {
            left: operations.iter().copied().collect(),
            havocked: BTreeSet::new(),
            memory: HashMap::new(),
            latest_transaction: None,
            committed_pending,
        }
    }

    fn can_finish(&self, run: &Run, unchecked: &[usize]) -> bool {
        run.left.is_empty()
            || run.left.iter().any(|&operation| {
                let mut next = run.clone();
                self.step(&mut next, operation, unchecked) && self.can_finish(&next, unchecked)
            })
    }

    /// Whether `write` has what `read` returns, and could ever be seen by it.
    fn could_supply(&self, write: usize, read: usize) -> bool {
        if !self.overwrites(write, read) {
            return false;
        }
        let same_value = self.action(write).access() == self.action(read).access();
        let Some(transaction) = self.transaction(write) else {
            return same_value || self.model == "junk-sc";
        };
        let is_own = self.guarantee == Guarantee::Opacity && transaction.operations.contains(&read);
        let may_commit = matches!(transaction.status, Status::Committed | Status::Pending);
        same_value && may_commit && !is_own && !self.is_hidden(write)
    }

    pub fn everything(&self) -> Vec<usize> {
        (0..self.history.operations().len()).collect()
    }

    /// Whether `operations` can be ordered. A read that one outside them could supply is free.
    pub fn can_order(&self, operations: &[usize]) -> bool {
        let outside: Vec<usize> = self
            .everything()
            .into_iter()
            .filter(|it| !operations.contains(it))
            .collect();
        let is_free = |&read: &usize| outside.iter().any(|&write| self.could_supply(write, read));
        let unchecked: Vec<usize> = operations.iter().copied().filter(is_free).collect();
        let transactions = self.history.transactions();
        let pending: Vec<usize> = (0..transactions.len())
            .filter(|&it| transactions[it].status == Status::Pending)
            .collect();
        subsets(&pending)
            .any(|committed| self.can_finish(&Self::begin(operations, committed), &unchecked))
    }

    pub fn accepts(&self, witness: &Witness) -> bool {
        let mut run = Self::begin(&self.everything(), witness.committed_pending.clone());
        let is_pending = |&it: &usize| self.history.transactions()[it].status == Status::Pending;
        let all_allowed = witness.order.iter().all(|step| {
            step.early_store.is_some() == self.needs_havoc(&run, step.operation)
                && self.step(&mut run, step.operation, &[])
        });
        all_allowed && run.left.is_empty() && witness.committed_pending.iter().all(is_pending)
    }
}

pub fn subsets(items: &[usize]) -> impl Iterator<Item = Vec<usize>> {
    (0..1_u32 << items.len()).map(move |mask| {
        (0..items.len())
            .filter(|bit| mask >> bit & 1 == 1)
            .map(|bit| items[bit])
            .collect()
    })
}
