//! The rules that a fault breaks, as clauses, with the likeliest remedy first.

use std::cmp::Reverse;

use super::Search;
use super::logic::{Atom, ClauseId, Literal, Origin};
use super::replay::{Fault, IllegalRead};
use crate::problem::{NodeId, Source};

impl Search<'_> {
    /// Queues the reads that have no choice, so that those which disturb the order least go first.
    pub(super) fn queue_certain_reads(&mut self) {
        let problem = self.problem;
        let mut queue = Vec::new();
        for (index, read) in problem.reads.iter().enumerate() {
            if problem.is_crowded(read) {
                continue;
            }
            match problem.sources(read)[..] {
                [] => queue.push((0, index)),
                [Some(write)] => {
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
            Fault::Reads => {
                let illegal = self.most_urgent_read();
                match self.standing_source(illegal.read) {
                    Some((literal, source)) => self.evict(illegal, source, literal),
                    None => self.choose_source(illegal.read),
                }
            }
        }
    }

    /// The source that a read is bound to now, and the literal that says so.
    fn standing_source(&self, read: usize) -> Option<(Literal, Source)> {
        self.chosen[read].filter(|&(literal, _)| self.logic.value(literal) == Some(true))
    }

    /// A guess is followed through before the next is made. After that, the reads of the latest
    /// dead ends go first: they are the likeliest to show that an earlier guess was wrong.
    /// Next are those near the suspect, so that the disorder around it does not spread.
    fn most_urgent_read(&mut self) -> IllegalRead {
        let reads = &self.replay.illegal_reads;
        self.logic.steps += reads.len();
        let bound = reads
            .iter()
            .find(|it| self.standing_source(it.read).is_some());
        let urgency = |it: &&IllegalRead| {
            (
                Reverse(self.last_blamed[it.read]),
                it.read.abs_diff(self.trust.suspect()),
            )
        };
        let troubled = || reads.iter().min_by_key(urgency);
        *bound.or_else(troubled).unwrap_or(&reads[0])
    }

    /// A read's source happens, and happens before it.
    pub(super) fn bind(
        &mut self,
        read: usize,
        source: Source,
        literal: Literal,
    ) -> Result<(), ClauseId> {
        if self.standing_source(read).is_none() {
            self.chosen[read] = Some((literal, source));
        }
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
    fn evict(
        &mut self,
        illegal: IllegalRead,
        source: Source,
        literal: Literal,
    ) -> Result<(), ClauseId> {
        let index = illegal.read;
        let problem = self.problem;
        let read = &problem.reads[index];
        let between = self.replay.writes_up_to(illegal.latest);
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
