//! Runs the current order from its start until something is illegal, and runs it backward to where
//! the search changes it.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::problem::{Node, NodeId, Problem, Source};

/// How far past an illegal read the replay looks for others, over ground that it has covered before.
const LOOKAHEAD: usize = 4000;

/// What is wrong with an order.
pub(super) enum Fault {
    /// The reads in [`Replay::illegal_reads`] do not return the latest write.
    Reads,
    /// The second lock is taken while the first is held.
    Overlap(NodeId, NodeId),
}

#[derive(Clone, Copy)]
pub(super) struct IllegalRead {
    pub read: usize,
    /// The latest write at that point.
    pub latest: Source,
    position: usize,
}

/// Indices, grouped by the node that they belong to.
struct ByNode {
    starts: Vec<u32>,
    items: Vec<u32>,
}

impl ByNode {
    fn new(count: usize, nodes: impl Iterator<Item = NodeId> + Clone) -> Self {
        let mut starts = vec![0; count + 1];
        for node in nodes.clone() {
            starts[node] += 1;
        }
        for node in 0..count {
            starts[node + 1] += starts[node];
        }
        let mut items = vec![0; starts[count] as usize];
        for (item, node) in (0..).zip(nodes) {
            starts[node] -= 1;
            items[starts[node] as usize] = item;
        }
        Self { starts, items }
    }

    fn at(&self, node: NodeId) -> impl Iterator<Item = usize> {
        let range = self.starts[node] as usize..self.starts[node + 1] as usize;
        self.items[range].iter().map(|&item| item as usize)
    }
}

pub(super) struct Replay<'a> {
    problem: &'a Problem<'a>,
    reads: ByNode,
    writes: ByNode,
    /// How many nodes have run.
    pub cursor: usize,
    /// The most that have ever run.
    furthest: usize,
    /// Those among the nodes that have run, in order.
    pub illegal_reads: Vec<IllegalRead>,
    /// For each variable, its latest write.
    latest: Vec<Source>,
    /// For each write that has run, the one that it replaced.
    replaced: Vec<Source>,
    held_lock: Option<NodeId>,
    /// For each lock its unlock, and the other way round.
    pub partner: FxHashMap<NodeId, NodeId>,
    /// The transactions whose pending commit takes effect.
    pub committed: FxHashSet<usize>,
    /// The work done since the caller last took it.
    pub steps: usize,
}

impl<'a> Replay<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        let nodes = &problem.graph.nodes;
        let mut partner = FxHashMap::default();
        let mut lock = 0;
        for (id, node) in nodes.iter().enumerate() {
            match node {
                Node::Lock(_) => lock = id,
                Node::Unlock(_) => partner.extend([(lock, id), (id, lock)]),
                _ => {}
            }
        }
        Self {
            problem,
            reads: ByNode::new(nodes.len(), problem.reads.iter().map(|read| read.node)),
            writes: ByNode::new(nodes.len(), problem.writes.iter().map(|write| write.node)),
            cursor: 0,
            furthest: 0,
            illegal_reads: Vec::new(),
            latest: vec![None; problem.subject.history.variables().len()],
            replaced: vec![None; problem.writes.len()],
            held_lock: None,
            partner,
            committed: FxHashSet::default(),
            steps: 0,
        }
    }

    /// `latest` and the writes to its variable before it, latest first.
    pub fn writes_up_to(&self, latest: Source) -> impl Iterator<Item = usize> {
        std::iter::successors(latest, |&write| self.replaced[write])
    }

    /// Runs until something is wrong, or to the end.
    pub fn advance(&mut self, line: &[NodeId]) -> Option<Fault> {
        let problem = self.problem;
        while let Some(&node) = line.get(self.cursor) {
            let position = self.cursor;
            let first = self.illegal_reads.first();
            if first.is_some_and(|it| position >= self.furthest.min(it.position + LOOKAHEAD)) {
                break;
            }
            match (problem.graph.nodes[node], self.held_lock) {
                (Node::Lock(_), Some(held)) => return Some(Fault::Overlap(held, node)),
                (Node::Lock(_), None) => self.held_lock = Some(node),
                (Node::Unlock(_), _) => self.held_lock = None,
                _ => {}
            }
            self.steps += 1;
            for index in self.reads.at(node) {
                let read = &problem.reads[index];
                let latest = self.latest[read.variable];
                self.steps += 1;
                if !problem.satisfies(read, latest) {
                    self.illegal_reads.push(IllegalRead {
                        read: index,
                        latest,
                        position,
                    });
                }
            }
            for index in self.writes.at(node) {
                let write = &problem.writes[index];
                self.steps += 1;
                if write
                    .pending
                    .is_none_or(|transaction| self.committed.contains(&transaction))
                {
                    self.replaced[index] = self.latest[write.variable].replace(index);
                }
            }
            self.cursor += 1;
            self.furthest = self.furthest.max(self.cursor);
        }
        (!self.illegal_reads.is_empty()).then_some(Fault::Reads)
    }

    /// Undoes the nodes from `position` on.
    pub fn rewind(&mut self, line: &[NodeId], position: usize) {
        while self
            .illegal_reads
            .pop_if(|it| it.position >= position)
            .is_some()
        {}
        while self.cursor > position {
            self.cursor -= 1;
            self.steps += 1;
            let node = line[self.cursor];
            for index in self.writes.at(node) {
                let latest = &mut self.latest[self.problem.writes[index].variable];
                if *latest == Some(index) {
                    *latest = self.replaced[index];
                }
            }
            match self.problem.graph.nodes[node] {
                Node::Lock(_) => self.held_lock = None,
                Node::Unlock(_) => self.held_lock = Some(self.partner[&node]),
                _ => {}
            }
        }
    }
}
