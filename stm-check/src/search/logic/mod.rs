//! What the search has supposed, what follows from it, and what it has learned from dead ends.
//!
//! This is the Boolean half of a clause-learning solver: unit propagation by watched literals, and
//! learning at the first unique implication point. It backtracks only to the supposition that is
//! to blame, since those before it are mostly finished work on earlier parts of the history; so
//! the levels on the trail need not ascend. Each clause remembers where it came from, so that a
//! refutation can name the operations that it used.

mod learn;

use std::ops::Not;

use rustc_hash::FxHashMap;

use crate::problem::{NodeId, Source};

/// A statement about the witness order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Atom {
    /// The lower-numbered node is before the higher. If this is false, it is after it.
    Before(NodeId, NodeId),
    /// This read takes its value from this source.
    ReadsFrom(usize, Source),
    /// The pending commit of this transaction takes effect.
    Commits(usize),
    /// Reads have sources that fit the file, where it is not doubted after so many renewals.
    Trust(usize),
}

/// An atom or its negation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Literal(u32);

impl Literal {
    fn atom(self) -> usize {
        self.0 as usize / 2
    }

    fn is_positive(self) -> bool {
        self.0 & 1 == 0
    }
}

impl Not for Literal {
    type Output = Self;

    fn not(self) -> Self {
        Self(self.0 ^ 1)
    }
}

pub(super) type ClauseId = usize;

/// Why a clause is true.
pub(super) enum Origin {
    /// This read is legal, given its source and, if there is one, this other write.
    Read(usize, Option<usize>),
    /// Two transactions do not overlap.
    Exclusion,
    /// Its literals would close a cycle with fixed paths between these pairs of nodes.
    Cycle(Vec<(NodeId, NodeId)>),
    /// It follows from these clauses.
    Learned(Vec<ClauseId>),
}

pub(super) struct Clause {
    pub literals: Vec<Literal>,
    pub origin: Origin,
}

struct State {
    atom: Atom,
    value: Option<bool>,
    level: usize,
    reason: Option<ClauseId>,
    marked: bool,
    /// The clauses to visit when the atom becomes true, and when it becomes false.
    watchers: [Vec<ClauseId>; 2],
}

#[derive(Default)]
pub(super) struct Logic {
    index: FxHashMap<Atom, Literal>,
    states: Vec<State>,
    clauses: Vec<Clause>,
    /// The true literals, oldest first.
    pub trail: Vec<Literal>,
    /// Where on the trail each supposition lies.
    levels: Vec<usize>,
    propagated: usize,
    /// The reads that dead ends have involved since the caller last took them.
    pub blamed: Vec<usize>,
    /// Roughly the memory in use.
    pub bytes: usize,
    /// The work done since the caller last took it.
    pub steps: usize,
}

impl Logic {
    pub fn literal(&mut self, atom: Atom) -> Literal {
        *self.index.entry(atom).or_insert_with(|| {
            self.bytes += 2 * size_of::<State>();
            let watchers = Default::default();
            self.states.push(State {
                atom,
                value: None,
                level: 0,
                reason: None,
                marked: false,
                watchers,
            });
            Literal(2 * (self.states.len() as u32 - 1))
        })
    }

    pub fn before(&mut self, first: NodeId, second: NodeId) -> Literal {
        let ascending = self.literal(Atom::Before(first.min(second), first.max(second)));
        if first < second {
            ascending
        } else {
            !ascending
        }
    }

    /// The literal's atom, and whether it affirms it.
    pub fn meaning(&self, literal: Literal) -> (Atom, bool) {
        (self.states[literal.atom()].atom, literal.is_positive())
    }

    pub fn value(&self, literal: Literal) -> Option<bool> {
        self.states[literal.atom()]
            .value
            .map(|value| value == literal.is_positive())
    }

    pub fn find(&self, atom: Atom) -> Option<Literal> {
        self.index.get(&atom).copied()
    }

    /// The latest supposition that the literal's value rests on, counted from 1; or 0 for none.
    pub fn level(&self, literal: Literal) -> usize {
        self.states[literal.atom()].level
    }

    fn assign(&mut self, literal: Literal, reason: Option<ClauseId>) {
        let level = reason.map_or(self.levels.len(), |clause| {
            let causes = self.clauses[clause]
                .literals
                .iter()
                .filter(|&&other| other != literal);
            causes.map(|&cause| self.level(cause)).max().unwrap_or(0)
        });
        let state = &mut self.states[literal.atom()];
        state.value = Some(literal.is_positive());
        state.level = level;
        state.reason = reason;
        self.trail.push(literal);
    }

    pub fn has_suppositions(&self) -> bool {
        !self.levels.is_empty()
    }

    pub fn suppose(&mut self, literal: Literal) {
        self.levels.push(self.trail.len());
        self.assign(literal, None);
    }

    /// Makes one of `literals` true, supposing the first open one if there is a choice.
    /// Fails with the clause if all are false.
    pub fn require(&mut self, literals: &[Literal], origin: Origin) -> Result<(), ClauseId> {
        if literals
            .iter()
            .any(|&literal| self.value(literal) == Some(true))
        {
            return Ok(());
        }
        let mut open = literals
            .iter()
            .copied()
            .filter(|&literal| self.value(literal).is_none());
        match (open.next(), open.next()) {
            (Some(first), Some(_)) => self.suppose(first),
            (Some(only), None) => {
                let clause = self.add(literals.to_vec(), origin);
                self.assign(only, Some(clause));
            }
            (None, _) => return Err(self.add(literals.to_vec(), origin)),
        }
        Ok(())
    }

    /// Stores a clause, watching the two literals that will be open first.
    pub fn add(&mut self, mut literals: Vec<Literal>, origin: Origin) -> ClauseId {
        let id = self.clauses.len();
        literals.sort_by_key(|&literal| {
            (
                self.value(literal).is_some(),
                std::cmp::Reverse(self.level(literal)),
            )
        });
        if let [first, second, ..] = literals[..] {
            self.watchers(first).push(id);
            self.watchers(second).push(id);
        }
        self.steps += 4 * literals.len();
        self.bytes += 2 * size_of::<Clause>() + size_of_val(&literals[..]);
        self.bytes += match &origin {
            Origin::Cycle(paths) => size_of_val(&paths[..]),
            Origin::Learned(parents) => size_of_val(&parents[..]),
            Origin::Read(..) | Origin::Exclusion => 0,
        };
        self.clauses.push(Clause { literals, origin });
        id
    }

    fn watchers(&mut self, literal: Literal) -> &mut Vec<ClauseId> {
        &mut self.states[literal.atom()].watchers[usize::from(literal.is_positive())]
    }

    /// Draws the consequences of the trail. Fails with a clause that has become false.
    pub fn propagate(&mut self) -> Result<(), ClauseId> {
        while let Some(&literal) = self.trail.get(self.propagated) {
            self.propagated += 1;
            let mut watchers = std::mem::take(self.watchers(!literal));
            let mut result = Ok(());
            watchers.retain(|&clause| {
                if result.is_err() {
                    return true;
                }
                let Some(last_hope) = self.rewatch(clause, !literal) else {
                    return false;
                };
                match self.value(last_hope) {
                    None => self.assign(last_hope, Some(clause)),
                    Some(false) => result = Err(clause),
                    Some(true) => {}
                }
                true
            });
            *self.watchers(!literal) = watchers;
            result?;
        }
        Ok(())
    }

    /// Moves a clause's watch off `falsified`, or returns the literal that now has to satisfy it.
    fn rewatch(&mut self, clause: ClauseId, falsified: Literal) -> Option<Literal> {
        if self.clauses[clause].literals[0] == falsified {
            self.clauses[clause].literals.swap(0, 1);
        }
        let literals = &self.clauses[clause].literals;
        self.steps += 4;
        if self.value(literals[0]) == Some(true) {
            return Some(literals[0]);
        }
        let other = (2..literals.len()).find(|&at| self.value(literals[at]) != Some(false));
        self.steps += other.unwrap_or(literals.len());
        let Some(at) = other else {
            return Some(literals[0]);
        };
        let replacement = literals[at];
        self.clauses[clause].literals.swap(1, at);
        self.watchers(replacement).push(clause);
        None
    }
}
