//! A line of all nodes that is kept consistent with a growing and shrinking set of edges.
//!
//! An edge that points backward is mended by moving as few nodes as possible, and only between its
//! ends. Removing the edge moves them back, so a wrong guess leaves no disorder behind.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::RangeInclusive;

use rustc_hash::FxHashMap;

use super::logic::Literal;
use crate::problem::{Graph, NodeId};

const NO_LINK: u32 = u32::MAX;

/// The end of an edge that a walk leaves from: it goes forward from `TAIL`, backward from `HEAD`.
type End = usize;
const TAIL: End = 0;
const HEAD: End = 1;

/// An edge, in a linked list at each of its ends.
#[derive(Clone, Copy)]
pub(super) struct Link {
    ends: [u32; 2],
    next: [u32; 2],
    /// The literal that asks for it, unless it is fixed.
    pub literal: Option<Literal>,
}

impl Link {
    pub fn tail(&self) -> NodeId {
        self.ends[TAIL] as NodeId
    }

    pub fn head(&self) -> NodeId {
        self.ends[HEAD] as NodeId
    }
}

/// A way to mend the line: some nodes go to one end of `window`, and the others close up.
pub(super) struct Move {
    pub window: RangeInclusive<usize>,
    /// Their places before the move, ascending.
    places: Vec<usize>,
    to_front: bool,
}

impl Move {
    /// For each place in the window, the one that its node comes from.
    fn old_places(&self) -> impl Iterator<Item = usize> {
        let mut moving = self.places.iter().peekable();
        let others = self
            .window
            .clone()
            .filter(move |place| moving.next_if_eq(&place).is_none());
        let (front, back) = self
            .places
            .split_at(if self.to_front { self.places.len() } else { 0 });
        front
            .iter()
            .copied()
            .chain(others)
            .chain(back.iter().copied())
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.places[..])
    }
}

pub(super) struct Order {
    pub line: Vec<NodeId>,
    pub position: Vec<usize>,
    links: Vec<Link>,
    first_link: Vec<[u32; 2]>,
    marked: Vec<bool>,
    /// The work done since the caller last took it.
    pub steps: usize,
}

impl Order {
    pub fn new(graph: &Graph) -> Self {
        let count = graph.nodes.len();
        let mut order = Self {
            line: (0..count).collect(),
            position: (0..count).collect(),
            links: Vec::with_capacity(graph.edges.len()),
            first_link: vec![[NO_LINK; 2]; count],
            marked: vec![false; count],
            steps: 0,
        };
        for &(tail, head, _) in &graph.edges {
            order.link(tail, head, None);
        }
        order
    }

    /// Adds an edge that points forward.
    pub fn link(&mut self, tail: NodeId, head: NodeId, literal: Option<Literal>) {
        let id = self.links.len() as u32;
        let next = [
            std::mem::replace(&mut self.first_link[tail][TAIL], id),
            std::mem::replace(&mut self.first_link[head][HEAD], id),
        ];
        self.links.push(Link {
            ends: [tail as u32, head as u32],
            next,
            literal,
        });
    }

    /// Removes the newest edge.
    pub fn unlink(&mut self) {
        if let Some(link) = self.links.pop() {
            self.first_link[link.tail()][TAIL] = link.next[TAIL];
            self.first_link[link.head()][HEAD] = link.next[HEAD];
        }
    }

    fn links_at(&self, node: NodeId, end: End) -> impl Iterator<Item = &Link> {
        let first = self.links.get(self.first_link[node][end] as usize);
        std::iter::successors(first, move |link| self.links.get(link.next[end] as usize))
    }

    /// How to bring `tail` before `head`, which it follows now. None if that would close a cycle.
    pub fn plan(&mut self, tail: NodeId, head: NodeId) -> Option<Move> {
        let window = self.position[head]..=self.position[tail];
        let pulled = self.reach(tail, HEAD, head, usize::MAX)?;
        // A recorder logs late, never early, so pulling is right unless it disturbs much more.
        let pushed = self.reach(head, TAIL, tail, pulled.len() / 8);
        let to_front = pushed.is_none();
        let nodes = pushed.unwrap_or(pulled).into_iter();
        let mut places: Vec<usize> = nodes.map(|node| self.position[node]).collect();
        places.sort_unstable();
        Some(Move {
            window,
            places,
            to_front,
        })
    }

    /// The nodes that `start` leads to on its side of `stop`, unless they include `stop` or number
    /// more than `most`.
    fn reach(
        &mut self,
        start: NodeId,
        from: End,
        stop: NodeId,
        most: usize,
    ) -> Option<Vec<NodeId>> {
        let (near, far) = (self.position[start], self.position[stop]);
        let window = near.min(far)..=near.max(far);
        let mut found = vec![start];
        self.marked[start] = true;
        let mut visited = 0;
        while visited < found.len() && found.len() <= most && !self.marked[stop] {
            let mut next = self.first_link[found[visited]][from];
            while let Some(link) = self.links.get(next as usize) {
                let other = link.ends[1 - from] as NodeId;
                if !self.marked[other] && window.contains(&self.position[other]) {
                    self.marked[other] = true;
                    found.push(other);
                }
                next = link.next[from];
                self.steps += 1;
            }
            visited += 1;
        }
        let complete = found.len() <= most && !self.marked[stop];
        for &node in &found {
            self.marked[node] = false;
        }
        complete.then_some(found)
    }

    pub fn apply(&mut self, change: &Move) {
        let moved: Vec<NodeId> = change.old_places().map(|place| self.line[place]).collect();
        self.arrange(change.window.clone().zip(moved));
    }

    /// Takes back the latest move.
    pub fn undo(&mut self, change: &Move) {
        let moved = self.line[change.window.clone()].to_vec();
        self.arrange(change.old_places().zip(moved));
    }

    fn arrange(&mut self, placed: impl Iterator<Item = (usize, NodeId)>) {
        for (place, node) in placed {
            self.line[place] = node;
            self.position[node] = place;
            self.steps += 1;
        }
    }

    /// The cheapest path from `start` to `goal`, over the edges that have a cost.
    pub fn path(
        &mut self,
        start: NodeId,
        goal: NodeId,
        cost: impl Fn(&Link) -> Option<usize>,
    ) -> Vec<Link> {
        let mut best: FxHashMap<NodeId, (usize, Link)> = FxHashMap::default();
        let mut queue = BinaryHeap::from([(Reverse(0), Reverse(self.position[goal]))]);
        let mut steps = 0;
        while let Some((Reverse(distance), Reverse(position))) = queue.pop() {
            let node = self.line[position];
            if node == start {
                break;
            }
            if best.get(&node).is_some_and(|&(known, _)| known < distance) {
                continue;
            }
            for link in self.links_at(node, HEAD) {
                steps += 4;
                let (Some(cost), tail) = (cost(link), link.tail()) else {
                    continue;
                };
                let improves = best
                    .get(&tail)
                    .is_none_or(|&(known, _)| distance + cost < known);
                if improves && self.position[tail] >= self.position[start] {
                    best.insert(tail, (distance + cost, *link));
                    queue.push((Reverse(distance + cost), Reverse(self.position[tail])));
                }
            }
        }
        self.steps += steps;
        let leaving = |node| best.get(&node).map(|&(_, link)| link);
        std::iter::successors(leaving(start), |link| leaving(link.head())).collect()
    }
}
