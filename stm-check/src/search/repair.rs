//! The rules that a fault breaks, as clauses, with the likeliest remedy first.

use std::cmp::Reverse;

use super::Search;
use super::logic::{Atom, ClauseId, Literal, Origin};
use super::replay::Fault;
use crate::model::Store;
use crate::problem::{NodeId, Source};

/// Junk explains any read, but a write of the very value is likelier unless it is this many lines
/// further out of place.
const JUNK_PENALTY: usize = 16;

impl Search<'_> {
    /// Queues the reads that have no choice, so that those which disturb the order least go first.
    pub(super) fn queue_certain_reads(&mut self) {
        let problem = self.problem;
        let mut queue = Vec::new();
        for (index, read) in problem.reads.iter().enumerate() {
            if problem.is_crowded(read) {
                continue;
            }
            let mut sources = problem.sources(read);
            match (sources.next(), sources.next()) {
                (None, _) => queue.push((0, index)),
                (Some(Some(write)), None) => {
                    queue.push((
                        1 + problem.writes[write].node.saturating_sub(read.node),
                        index,
                    ));
                }
                _ => {}
            }
        }
        queue.sort_unstable_by_key(|&entry| Reverse(entry));
        self.certain_reads = queue.into_iter().map(|(_, read)| read).collect();
    }

    pub(super) fn repair(&mut self, fault: &Fault) -> Result<(), ClauseId> {
        match *fault {
            Fault::Overlap(held, wanted) => {
                let unlock = |lock| self.replay.partner[&lock];
                let remedies = self.ranked([(unlock(held), wanted), (unlock(wanted), held)]);
                self.logic.require(&remedies, Origin::Exclusion)
            }
            Fault::Read(read) => {
                let standing = self.chosen[read].filter(|&it| self.logic.value(it) == Some(true));
                match standing.map(|literal| (literal, self.logic.meaning(literal))) {
                    Some((literal, (Atom::ReadsFrom(_, source), _))) => {
                        self.evict(read, source, literal)
                    }
                    _ => self.choose_source(read),
                }
            }
        }
    }

    /// A read has a source.
    pub(super) fn choose_source(&mut self, index: usize) -> Result<(), ClauseId> {
        let problem = self.problem;
        let read = &problem.reads[index];
        self.logic.steps += problem.crowd(read);
        let sources: Vec<Source> = problem.sources(read).collect();
        if sources.len() > 1
            && let Some(best) = self.likeliest(index, &sources)
        {
            let literal = self.logic.literal(Atom::ReadsFrom(index, best));
            self.logic.suppose(literal);
            return Ok(());
        }
        let literal = |source| self.logic.literal(Atom::ReadsFrom(index, source));
        let choices: Vec<Literal> = sources.into_iter().map(literal).collect();
        self.logic.require(&choices, Origin::Read(index, None))
    }

    /// The best of the sources that have not been ruled out.
    fn likeliest(&self, index: usize, sources: &[Source]) -> Option<Source> {
        let read = &self.problem.reads[index];
        let unlikeliness = self.problem.unlikeliness(read);
        let here = self.order.position[read.node];
        let mut best = None;
        for &source in sources {
            let write = source.map(|write| &self.problem.writes[write]);
            let is_junk = write.is_some_and(|write| write.store == Store::Havoc);
            let there = write.map_or(0, |write| self.order.position[write.node]);
            let cost = (
                unlikeliness(source) + JUNK_PENALTY * usize::from(is_junk),
                here.abs_diff(there),
            );
            if best.is_none_or(|(least, _)| cost < least)
                && self
                    .logic
                    .value_of(Atom::ReadsFrom(index, source))
                    .is_none()
            {
                best = Some((cost, source));
            }
        }
        best.map(|(_, source)| source)
    }

    /// A read's source happens, and happens before it.
    pub(super) fn bind(
        &mut self,
        read: usize,
        source: Source,
        literal: Literal,
    ) -> Result<(), ClauseId> {
        self.chosen[read] = Some(literal);
        let Some(write) = source.map(|write| self.problem.writes[write]) else {
            return Ok(());
        };
        if let Some(transaction) = write.pending {
            let commits = self.logic.literal(Atom::Commits(transaction));
            self.logic
                .require(&[!literal, commits], Origin::Read(read, None))?;
        }
        let before = self.logic.before(write.node, self.problem.reads[read].node);
        self.logic
            .require(&[!literal, before], Origin::Read(read, None))
    }

    /// No other write lies between a read and its source.
    fn evict(&mut self, index: usize, source: Source, literal: Literal) -> Result<(), ClauseId> {
        let problem = self.problem;
        let read = &problem.reads[index];
        let between = self.replay.writes_so_far(read.variable);
        let between: Vec<usize> = between.take_while(|&write| Some(write) != source).collect();
        self.logic.steps += between.len();
        // A read that was logged late jumps over all of them at once. Any other is most quickly
        // refuted, or mended, next to where it is.
        let could_follow =
            |&&write: &&usize| self.lateness(read.node, problem.writes[write].node) == 0;
        let intruder = *between.iter().rfind(could_follow).unwrap_or(&between[0]);
        let write = problem.writes[intruder];

        let mut clause = vec![!literal];
        match source.map(|source| problem.writes[source].node) {
            Some(source) => {
                clause.extend(self.ranked([(read.node, write.node), (write.node, source)]))
            }
            None => clause.push(self.logic.before(read.node, write.node)),
        }
        if let Some(transaction) = write.pending {
            clause.push(!self.logic.literal(Atom::Commits(transaction)));
        }
        self.logic
            .require(&clause, Origin::Read(index, Some(intruder)))
    }

    /// By how many lines the file speaks against `first` being before `second`.
    fn lateness(&self, first: NodeId, second: NodeId) -> usize {
        let logged = &self.problem.graph.logged;
        (logged[first].begin + 1).saturating_sub(logged[second].end)
    }

    /// The literals for two orderings, the likelier first.
    fn ranked(&mut self, mut remedies: [(NodeId, NodeId); 2]) -> [Literal; 2] {
        remedies.sort_by_key(|&(first, second)| {
            let distance = self.order.position[first].abs_diff(self.order.position[second]);
            (self.lateness(first, second), distance)
        });
        remedies.map(|(first, second)| self.logic.before(first, second))
    }
}
