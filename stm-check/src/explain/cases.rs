//! Says why a small set cannot be ordered, as a person would: it draws every conclusion that needs
//! no choice, and splits into cases only when those run out.

use super::deduce::{Contradiction, Deductions, Place, steps_of};
use crate::problem::{Node, Problem, Read, Source, Write};
use crate::verdict::{Assumption, Case, Reason, Step};

/// An argument over more nodes or cases than these would help nobody.
const MAX_NODES: usize = 400;
const MAX_CASES: usize = 64;

#[derive(Clone)]
struct Branch<'a> {
    part: &'a Problem<'a>,
    deductions: Deductions,
    assumptions: Vec<Assumption>,
    /// For each read, its source once that is known or supposed.
    sources: Vec<Option<Source>>,
    /// The ordering that this branch supposes, until it has been added.
    supposed: Option<(Place, Place)>,
}

/// The cases, each with its cycle, unless there are too many.
pub(super) fn cases(part: &Problem) -> Option<Vec<Case>> {
    if part.graph.nodes.len() > MAX_NODES {
        return None;
    }
    let only_source = |read| part.sources(read).pop().filter(|_| part.crowd(read) == 1);
    let mut open = vec![Branch {
        part,
        deductions: Deductions::new(part),
        assumptions: Vec::new(),
        sources: part.reads.iter().map(only_source).collect(),
        supposed: None,
    }];
    let mut cases = Vec::new();
    while let Some(mut branch) = open.pop() {
        match branch.conclude() {
            Err(Contradiction { premises, cycle }) => {
                cases.push(Case {
                    assumptions: branch.assumptions,
                    premises,
                    cycle,
                });
            }
            Ok(()) => open.extend(branch.split()?.into_iter().rev()),
        }
        if cases.len() + open.len() > MAX_CASES {
            return None;
        }
    }
    Some(cases)
}

fn place_of(write: &Write) -> Place {
    (write.node, write.step)
}

impl<'a> Branch<'a> {
    /// The reads whose source is settled.
    fn settled(&self) -> Vec<(&'a Read, Option<&'a Write>)> {
        let part = self.part;
        let pairs = part.reads.iter().zip(&self.sources);
        pairs
            .filter_map(|(read, source)| Some((read, (*source)?.map(|at| &part.writes[at]))))
            .collect()
    }

    /// The writes that must not fall between `read` and its source. A pending commit counts as
    /// aborted unless something reads from it.
    fn rivals(&self, read: &Read, source: Option<&Write>) -> Vec<&'a Write> {
        let writes = &self.part.writes;
        let is_read = |write: &Write| {
            self.sources
                .iter()
                .flatten()
                .flatten()
                .any(|&at| writes[at].pending == write.pending)
        };
        let is_rival = |write: &&Write| {
            let elsewhere =
                write.node != read.node && source.is_none_or(|it| it.node != write.node);
            elsewhere && (write.pending.is_none() || is_read(write))
        };
        writes[self.part.writes_to(read.variable)]
            .iter()
            .filter(is_rival)
            .collect()
    }

    /// Each ordered pair of transactions under a global lock, as their locks and unlocks.
    fn section_pairs(&self) -> Vec<([Place; 2], [Place; 2])> {
        let nodes = self.part.graph.nodes.iter().enumerate();
        let ends = nodes.filter(|(_, node)| matches!(node, Node::Lock(_) | Node::Unlock(_)));
        let places: Vec<Place> = ends
            .filter_map(|(id, _)| Some((id, steps_of(self.part, id)?.0)))
            .collect();
        let (sections, _) = places.as_chunks();
        let pairs = sections
            .iter()
            .flat_map(|&a| sections.iter().map(move |&b| (a, b)));
        pairs.filter(|(a, b)| a != b).collect()
    }

    fn conclude(&mut self) -> Result<(), Contradiction> {
        if let Some((first, second)) = self.supposed.take() {
            self.deductions.add(first, second, Reason::Assumed, None)?;
        }
        let settled = self.settled();
        for &(read, source) in &settled {
            if let Some(source) = source {
                let reader = (read.node, Step::of(read.operation));
                self.deductions
                    .add(place_of(source), reader, Reason::ReadsFrom, None)?;
            }
        }
        loop {
            let known = self.deductions.len();
            // Reads of initial values need no premise, so they go first.
            for initial in [true, false] {
                for &(read, source) in settled.iter().filter(|(_, it)| it.is_none() == initial) {
                    self.keep_rivals_out(read, source)?;
                }
            }
            for ([lock, unlock], [other_lock, other_unlock]) in self.section_pairs() {
                if self.deductions.reaches(lock.0, other_unlock.0) {
                    let given = Some((lock.0, other_unlock.0));
                    self.deductions
                        .add(unlock, other_lock, Reason::Exclusion, given)?;
                }
            }
            if self.deductions.len() == known {
                return Ok(());
            }
        }
    }

    fn keep_rivals_out(
        &mut self,
        read: &Read,
        source: Option<&Write>,
    ) -> Result<(), Contradiction> {
        let reader = (read.node, Step::of(read.operation));
        for rival in self.rivals(read, source) {
            match source {
                Some(source) if !self.deductions.reaches(source.node, rival.node) => {
                    if self.deductions.reaches(rival.node, read.node) {
                        let reason = Reason::Superseded {
                            read: read.operation,
                        };
                        let given = Some((rival.node, read.node));
                        self.deductions
                            .add(place_of(rival), place_of(source), reason, given)?;
                    }
                }
                _ => {
                    let reason = Reason::Overwrites {
                        source: source.map(|write| write.step),
                    };
                    let given = source.map(|source| (source.node, rival.node));
                    self.deductions
                        .add(reader, place_of(rival), reason, given)?;
                }
            }
        }
        Ok(())
    }

    /// Branches that cover all the ways to make one open choice.
    fn split(&self) -> Option<Vec<Self>> {
        let part = self.part;
        let unsettled = (0..part.reads.len()).filter(|&read| self.sources[read].is_none());
        if let Some(index) = unsettled.min_by_key(|&read| part.crowd(&part.reads[read])) {
            let read = &part.reads[index];
            let suppose = |source: Source| {
                let mut branch = self.clone();
                branch.sources[index] = Some(source);
                let source = source.map(|write| part.writes[write].step);
                branch.assumptions.push(Assumption::ReadsFrom {
                    read: read.operation,
                    source,
                });
                branch
            };
            return Some(
                part.sources(read)
                    .into_iter()
                    .take(MAX_CASES + 1)
                    .map(suppose)
                    .collect(),
            );
        }
        let suppose = |(first, second): (Place, Place)| {
            let mut branch = self.clone();
            branch.supposed = Some((first, second));
            branch
                .assumptions
                .push(Assumption::Before(first.1, second.1));
            branch
        };
        Some(self.open_ordering()?.map(suppose).into())
    }

    /// Two orderings of which one must hold and neither is known.
    fn open_ordering(&self) -> Option<[(Place, Place); 2]> {
        let reaches = |from: Place, to: Place| self.deductions.reaches(from.0, to.0);
        for (read, source) in self.settled() {
            let Some(own) = source.map(place_of) else {
                continue;
            };
            for rival in self.rivals(read, source).into_iter().map(place_of) {
                if !reaches(rival, own) && !self.deductions.reaches(read.node, rival.0) {
                    return Some([(own, rival), (rival, own)]);
                }
            }
        }
        let orderings = self
            .section_pairs()
            .into_iter()
            .map(|(a, b)| [(a[1], b[0]), (b[1], a[0])]);
        orderings
            .into_iter()
            .find(|both| both.iter().all(|&(from, to)| !reaches(from, to)))
    }
}
