//! Which source to try first for a read that could have several.
//!
//! When the sources that fit the file are all ruled out, an earlier guess is more likely wrong than
//! the file. So the first supposition of all is *trust*: that each read has a source that fits.
//! Under it such a read is a dead end, from which the search learns. Where trust itself is refuted,
//! the search doubts that part of the file and trusts the rest anew. Every clause names the trust
//! that it needs, so none of this can reach a refutation of the history.

use rustc_hash::FxHashMap;

use super::Search;
use super::logic::{Atom, ClauseId, Literal, Origin};
use crate::model::Store;
use crate::problem::Source;

/// Junk explains any read, but a write of the very value is likelier unless it is this many lines
/// further out of place.
const JUNK_PENALTY: usize = 16;
/// The same for each time that a source which does not fit has been tried.
const RETRY_PENALTY: usize = 8;
/// How many matching writes on each side of a read are tried before all of them are.
const NEARBY: usize = 16;
const STEPS_PER_SOURCE: usize = 3;
/// How many reads on each side of a doubted one are doubted with it.
const NEIGHBOURHOOD: usize = 1000;
/// Renewing the trust starts the search again, so it is done only this often.
const MAX_RENEWALS: usize = 8;

#[derive(Default)]
pub(super) struct Trust {
    renewals: usize,
    /// The read whose sources were last narrowed to those that fit.
    latest_use: usize,
    /// The reads around which the file is not trusted, oldest first.
    doubted: Vec<usize>,
    /// How often each read has been given each source that does not fit.
    unfit_guesses: FxHashMap<(usize, Source), usize>,
}

impl Trust {
    /// The read that began the latest trouble.
    pub fn suspect(&self) -> usize {
        self.doubted.last().copied().unwrap_or(0)
    }

    fn covers(&self, read: usize) -> bool {
        self.doubted
            .iter()
            .all(|doubted| doubted.abs_diff(read) > NEIGHBOURHOOD)
    }
}

/// How often a read has wanted to overrule earlier guesses, and how often it has.
#[derive(Clone, Copy, Default)]
pub(super) struct Overrulings {
    wanted: u64,
    granted: u64,
}

impl Overrulings {
    /// Grants the first few, and then ever more rarely, so that the search still ends.
    fn ask(&mut self) -> bool {
        self.wanted += 1;
        let is_due = self.granted * self.granted < 16 * self.wanted;
        self.granted += u64::from(is_due);
        is_due
    }
}

impl Search<'_> {
    fn trust_literal(&mut self) -> Literal {
        self.logic.literal(Atom::Trust(self.trust.renewals))
    }

    /// Supposes the trust if nothing is supposed yet, and says whether it did.
    pub(super) fn extend_trust(&mut self) -> bool {
        if self.logic.has_suppositions() || self.trust.renewals == MAX_RENEWALS {
            return false;
        }
        let trust = self.trust_literal();
        if self.logic.value(trust).is_none() {
            self.logic.suppose(trust);
        } else {
            self.trust.doubted.push(self.trust.latest_use);
            self.trust.renewals += 1;
        }
        true
    }

    /// A read has a source.
    pub(super) fn choose_source(&mut self, index: usize) -> Result<(), ClauseId> {
        let problem = self.problem;
        let read = &problem.reads[index];
        let crowd = problem.crowd(read);
        self.logic.steps += STEPS_PER_SOURCE * crowd.min(4 * NEARBY);
        let mut sources = problem.sources_near(read, NEARBY);
        if crowd <= NEARBY && sources.len() <= 1 {
            let choices = self.source_literals(index, &sources);
            return self.logic.require(&choices, Origin::Read(index, None));
        }
        let unlikeliness = problem.unlikeliness(read);
        let fits = |&source: &Source| unlikeliness(source) == 0;
        let mut best = self.best_open(index, &sources);
        if !best.as_ref().is_some_and(fits) && crowd > NEARBY {
            self.logic.steps += STEPS_PER_SOURCE * crowd;
            sources = problem.sources(read);
            best = self.best_open(index, &sources);
        }
        let Some(mut best) = best else {
            let choices = self.source_literals(index, &sources);
            return self.logic.require(&choices, Origin::Read(index, None));
        };
        sources.retain(fits);
        if !fits(&best) && self.trust.covers(index) {
            let mut choices = self.source_literals(index, &sources);
            let trust = self.trust_literal();
            let rests_on_a_guess = choices.iter().any(|&choice| self.logic.level(choice) > 1);
            if rests_on_a_guess && self.logic.value(trust) == Some(true) {
                self.trust.latest_use = index;
                choices.push(!trust);
                return self.logic.require(&choices, Origin::Read(index, None));
            }
            self.trust.doubted.push(index);
        }
        if !fits(&best) {
            best = self.overrule(index, &sources).unwrap_or(best);
        }
        if !fits(&best) {
            *self.trust.unfit_guesses.entry((index, best)).or_default() += 1;
        }
        let literal = self.logic.literal(Atom::ReadsFrom(index, best));
        self.logic.suppose(literal);
        Ok(())
    }

    fn source_literals(&mut self, read: usize, sources: &[Source]) -> Vec<Literal> {
        sources
            .iter()
            .map(|&source| self.logic.literal(Atom::ReadsFrom(read, source)))
            .collect()
    }

    fn is_junk(&self, source: Source) -> bool {
        source.is_some_and(|write| self.problem.writes[write].store == Store::Havoc)
    }

    /// Even where the file is doubted, a wrong guess is likelier than an unfit source. So this
    /// withdraws the latest guess that stands against one of `sources`, and returns that source.
    fn overrule(&mut self, read: usize, sources: &[Source]) -> Option<Source> {
        let refuted = sources.iter().filter_map(|&source| {
            let literal = self.logic.find(Atom::ReadsFrom(read, source))?;
            (self.logic.value(literal) == Some(false)).then(|| (self.logic.level(literal), source))
        });
        let (level, source) = refuted.max().filter(|&(level, _)| level > 1)?;
        if !self.overrulings[read].ask() {
            return None;
        }
        let untouched = self.logic.withdraw(level);
        self.roll_back(untouched);
        Some(source)
    }

    fn best_open(&self, index: usize, sources: &[Source]) -> Option<Source> {
        let read = &self.problem.reads[index];
        let unlikeliness = self.problem.unlikeliness(read);
        let here = self.order.position[read.node];
        let is_open = |source| {
            let literal = self.logic.find(Atom::ReadsFrom(index, source));
            literal.is_none_or(|it| self.logic.value(it).is_none())
        };
        let mut best = None;
        for &source in sources {
            let write = source.map(|write| &self.problem.writes[write]);
            let there = write.map_or(0, |write| self.order.position[write.node]);
            let lines = unlikeliness(source) + JUNK_PENALTY * usize::from(self.is_junk(source));
            let beats_best =
                |lines| best.is_none_or(|(least, _)| (lines, here.abs_diff(there)) < least);
            if beats_best(lines) && is_open(source) {
                // A guess that keeps being withdrawn makes way for the next.
                let tries = self.trust.unfit_guesses.get(&(index, source)).unwrap_or(&0);
                let lines = lines + RETRY_PENALTY * tries;
                if beats_best(lines) {
                    best = Some(((lines, here.abs_diff(there)), source));
                }
            }
        }
        best.map(|(_, source)| source)
    }
}
