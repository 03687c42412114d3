//! Which source to try first for a read that could have several.

use super::Search;
use super::logic::Atom;
use crate::model::Store;
use crate::problem::Source;

/// Junk explains any read, but a write of the very value is likelier unless it is this many lines
/// further out of place.
const JUNK_PENALTY: usize = 16;
/// How many matching writes on each side of a read are tried before all of them are.
const NEARBY: usize = 16;
/// Trouble within this many reads of the suspect is taken to be its doing.
const NEIGHBOURHOOD: usize = 1000;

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
    /// The likeliest source that has not been ruled out, if the read has a choice at all.
    pub(super) fn guess_source(&mut self, index: usize) -> Option<Source> {
        let problem = self.problem;
        let read = &problem.reads[index];
        let mut sources = problem.sources_near(read, NEARBY);
        let crowd = problem.crowd(read);
        if crowd <= NEARBY && sources.len() <= 1 {
            return None;
        }
        self.logic.steps += crowd.min(4 * NEARBY);
        let unlikeliness = problem.unlikeliness(read);
        let is_likely = |&source: &Source| unlikeliness(source) == 0;
        let mut best = self.best_open(index, &sources);
        if !best.as_ref().is_some_and(is_likely) && crowd > NEARBY {
            self.logic.steps += crowd;
            sources = problem.sources(read);
            best = self.best_open(index, &sources);
        }
        let is_plain = |source: &Source| is_likely(source) && !self.is_junk(*source);
        if best.as_ref().is_some_and(is_plain) {
            return best;
        }
        if best.as_ref().is_some_and(is_likely) {
            sources.retain(is_plain);
        } else {
            sources.retain(is_likely);
        }
        let guess = self.overrule(index, &sources).or(best)?;
        let is_new_trouble =
            self.standing_source(self.suspect).is_none() || index > self.suspect + NEIGHBOURHOOD;
        if !is_likely(&guess) && is_new_trouble {
            self.suspect = index;
        }
        Some(guess)
    }

    fn is_junk(&self, source: Source) -> bool {
        source.is_some_and(|write| self.problem.writes[write].store == Store::Havoc)
    }

    /// When only guesses stand against the sources that fit the file, a wrong guess is likelier than
    /// an unfit source. So this withdraws the latest such guess, and returns the source it frees.
    fn overrule(&mut self, read: usize, sources: &[Source]) -> Option<Source> {
        let refuted = sources.iter().filter_map(|&source| {
            let literal = self.logic.find(Atom::ReadsFrom(read, source))?;
            (self.logic.value(literal) == Some(false)).then(|| (self.logic.level(literal), source))
        });
        let (level, source) = refuted.max().filter(|&(level, _)| level > 0)?;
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
            let cost = (
                unlikeliness(source) + JUNK_PENALTY * usize::from(self.is_junk(source)),
                here.abs_diff(there),
            );
            if best.is_none_or(|(least, _)| cost < least) && is_open(source) {
                best = Some((cost, source));
            }
        }
        best.map(|(_, source)| source)
    }
}
