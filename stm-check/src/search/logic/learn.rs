//! Dead ends: what is learned from one, and what is withdrawn.

use super::{Atom, Clause, ClauseId, Literal, Logic, Origin};

impl Logic {
    /// Withdraws the suppositions from `level` on, and all that rests on them. Returns how much of
    /// the trail is untouched.
    pub fn withdraw(&mut self, level: usize) -> usize {
        let untouched = self.levels[level - 1];
        self.steps += self.trail.len() - untouched;
        for literal in self.trail.split_off(untouched) {
            if self.level(literal) < level {
                self.trail.push(literal);
            } else {
                self.states[literal.atom()].value = None;
            }
        }
        self.levels.truncate(level - 1);
        self.propagated = self.propagated.min(untouched);
        untouched
    }

    /// Learns from a false clause and withdraws the supposition to blame. Returns how much of the
    /// trail is untouched, or none if the clause is false without any supposition.
    pub fn learn(&mut self, conflict: ClauseId) -> Option<usize> {
        let levels = self.clauses[conflict]
            .literals
            .iter()
            .map(|&literal| self.level(literal));
        let level = levels.max().filter(|&level| level > 0)?;

        let (mut learned, mut parents) = (Vec::new(), vec![conflict]);
        let mut unresolved = self.mark(conflict, None, level, &mut learned);
        let mut position = self.trail.len();
        let pivot = loop {
            position -= 1;
            let literal = self.trail[position];
            let state = &mut self.states[literal.atom()];
            if state.level != level || !std::mem::take(&mut state.marked) {
                continue;
            }
            unresolved -= 1;
            match state.reason {
                Some(reason) if unresolved > 0 => {
                    parents.push(reason);
                    unresolved += self.mark(reason, Some(literal), level, &mut learned);
                }
                _ => break literal,
            }
        };
        for literal in &learned {
            self.states[literal.atom()].marked = false;
        }
        let untouched = self.withdraw(level);
        learned.push(!pivot);
        let clause = self.add(learned, Origin::Learned(parents));
        self.assign(!pivot, Some(clause));
        Some(untouched)
    }

    /// Marks a clause's literals. Those below `level` go to `earlier`; the rest are counted.
    fn mark(
        &mut self,
        clause: ClauseId,
        except: Option<Literal>,
        level: usize,
        earlier: &mut Vec<Literal>,
    ) -> usize {
        let mut current = 0;
        self.steps += self.clauses[clause].literals.len();
        for &literal in &self.clauses[clause].literals {
            let state = &mut self.states[literal.atom()];
            if Some(literal) == except || state.marked || state.level == 0 {
                continue;
            }
            state.marked = true;
            if let Atom::ReadsFrom(read, _) = state.atom {
                self.blamed.push(read);
            }
            if state.level == level {
                current += 1;
            } else {
                earlier.push(literal);
            }
        }
        current
    }

    /// The clauses from which it follows that `conflict` is false without any supposition.
    pub fn refutation(&self, conflict: ClauseId) -> Vec<&Clause> {
        let mut seen = vec![false; self.clauses.len()];
        let (mut used, mut stack) = (Vec::new(), vec![conflict]);
        while let Some(id) = stack.pop() {
            if std::mem::replace(&mut seen[id], true) {
                continue;
            }
            let clause = &self.clauses[id];
            used.push(clause);
            if let Origin::Learned(parents) = &clause.origin {
                stack.extend(parents);
            }
            for &literal in &clause.literals {
                if self.value(literal) == Some(false) && self.level(literal) == 0 {
                    stack.extend(self.states[literal.atom()].reason);
                }
            }
        }
        used
    }
}
