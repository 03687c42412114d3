//! A set of orderings, each with its reason, that grows until it holds a cycle.

use std::collections::{BTreeSet, VecDeque};

use crate::problem::{Node, NodeId, Problem};
use crate::verdict::{Edge, Reason, Step};

#[derive(Clone)]
struct Fact {
    from: NodeId,
    to: NodeId,
    edge: Edge,
    /// The earlier facts that its reason rests on.
    premises: Vec<usize>,
}

/// The cycle that a fact closed, and the facts that it rests on.
pub(super) struct Contradiction {
    pub premises: Vec<Edge>,
    pub cycle: Vec<Edge>,
}

/// A step and the node that it is in.
pub(super) type Place = (NodeId, Step);

#[derive(Clone)]
pub(super) struct Deductions {
    facts: Vec<Fact>,
    leaving: Vec<Vec<usize>>,
    /// Whether a path leads from one node to another.
    reaches: Vec<Vec<bool>>,
}

impl Deductions {
    /// Starts from the fixed order, with the paths through junctions as single edges.
    pub fn new(problem: &Problem) -> Self {
        let graph = &problem.graph;
        let count = graph.nodes.len();
        let mut deductions = Self {
            facts: Vec::new(),
            leaving: vec![Vec::new(); count],
            reaches: vec![vec![false; count]; count],
        };
        let mut behind: Vec<BTreeSet<NodeId>> = vec![BTreeSet::new(); count];
        for &(from, to, reason) in &graph.edges {
            let origins = match graph.nodes[from] {
                Node::Junction => behind[from].clone(),
                _ => BTreeSet::from([from]),
            };
            let Some((head, _)) = steps_of(problem, to) else {
                behind[to].extend(origins);
                continue;
            };
            for origin in origins {
                if let Some((_, tail)) = steps_of(problem, origin) {
                    deductions.record((origin, tail), (to, head), reason, Vec::new());
                }
            }
        }
        deductions
    }

    pub fn reaches(&self, from: NodeId, to: NodeId) -> bool {
        self.reaches[from][to]
    }

    pub fn len(&self) -> usize {
        self.facts.len()
    }

    /// Adds that `from` is before `to`, for a reason that may rest on a path between two nodes.
    pub fn add(
        &mut self,
        from: Place,
        to: Place,
        reason: Reason,
        given: Option<(NodeId, NodeId)>,
    ) -> Result<(), Contradiction> {
        if self.reaches(from.0, to.0) {
            return Ok(());
        }
        let premises = given
            .map(|(start, goal)| self.path(start, goal))
            .unwrap_or_default();
        let way_back = self.reaches(to.0, from.0).then(|| self.path(to.0, from.0));
        self.record(from, to, reason, premises);
        match way_back {
            Some(path) => Err(self.contradiction([path, vec![self.facts.len() - 1]].concat())),
            None => Ok(()),
        }
    }

    fn record(&mut self, from: Place, to: Place, reason: Reason, premises: Vec<usize>) {
        let edge = Edge {
            from: from.1,
            to: to.1,
            reason,
        };
        let (from, to) = (from.0, to.0);
        self.leaving[from].push(self.facts.len());
        self.facts.push(Fact {
            from,
            to,
            edge,
            premises,
        });
        let mut gained = self.reaches[to].clone();
        gained[to] = true;
        for (node, row) in self.reaches.iter_mut().enumerate() {
            if (node == from || row[from]) && !row[to] {
                row.iter_mut()
                    .zip(&gained)
                    .for_each(|(cell, gained)| *cell |= gained);
            }
        }
    }

    /// The facts on a shortest path.
    fn path(&self, start: NodeId, goal: NodeId) -> Vec<usize> {
        let mut arrival = vec![None; self.leaving.len()];
        let mut queue = VecDeque::from([start]);
        while let Some(node) = queue.pop_front() {
            for &fact in &self.leaving[node] {
                let to = self.facts[fact].to;
                if arrival[to].is_none() {
                    arrival[to] = Some(fact);
                    queue.push_back(to);
                }
            }
        }
        let backward = std::iter::successors(arrival[goal], |&fact| arrival[self.facts[fact].from]);
        let mut path: Vec<usize> = backward.collect();
        path.reverse();
        path
    }

    fn contradiction(&self, cycle: Vec<usize>) -> Contradiction {
        let mut needed = BTreeSet::new();
        let mut stack = cycle.clone();
        while let Some(fact) = stack.pop() {
            let premises = self.facts[fact].premises.iter().copied();
            stack.extend(premises.filter(|&premise| needed.insert(premise)));
        }
        let edge = |fact: usize| self.facts[fact].edge;
        Contradiction {
            premises: needed.into_iter().map(edge).collect(),
            cycle: cycle.into_iter().map(edge).collect(),
        }
    }
}

/// The first and the last step of a node, unless it is a junction.
pub(super) fn steps_of(problem: &Problem, node: NodeId) -> Option<(Step, Step)> {
    let transactions = problem.subject.history.transactions();
    let (first, last) = match problem.graph.nodes[node] {
        Node::Junction => return None,
        Node::Transaction(index) => (transactions[index].first(), transactions[index].last()),
        Node::Lock(index) => (transactions[index].first(), transactions[index].first()),
        Node::Unlock(index) => (transactions[index].last(), transactions[index].last()),
        Node::Access(operation) => (operation, operation),
        Node::EarlyStore(operation, store) => {
            let step = Step::early(operation, store);
            return Some((step, step));
        }
    };
    Some((Step::of(first), Step::of(last)))
}
