//! The order that holds whatever the reads returned: real time, and each thread's program order.
//!
//! A node is something that takes one place in the witness order. Where many nodes precede many
//! others, the edges pass through a junction, so their number stays linear. Every edge leads to a
//! later node, and the numbering follows the file, which makes it the search's first guess.

use rustc_hash::FxHashMap;

use super::subject::Subject;
use crate::checker::Guarantee;
use crate::history::{Action, Status};
use crate::model::{Access, Pair, Store};
use crate::verdict::Reason;

pub(crate) type NodeId = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Node {
    Junction,
    /// A whole transaction, under opacity.
    Transaction(usize),
    /// The start of a transaction, under a global lock.
    Lock(usize),
    /// Its end.
    Unlock(usize),
    Access(usize),
    /// A store that the model puts before this write.
    EarlyStore(usize, Store),
}

/// A stretch of some clock. What ends no later than another begins is before it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Span {
    pub begin: usize,
    pub end: usize,
}

impl Span {
    pub const ALL_TIME: Self = Self {
        begin: 0,
        end: usize::MAX,
    };
}

#[derive(Default)]
pub(crate) struct Graph {
    pub nodes: Vec<Node>,
    /// When each node took effect if a recorder wrote the file. This only guides the search.
    pub logged: Vec<Span>,
    /// Sorted by their targets.
    pub edges: Vec<(NodeId, NodeId, Reason)>,
    /// The chain of junctions that carries real time.
    pub instants: Vec<NodeId>,
    /// The node of each access.
    pub node_of: FxHashMap<usize, NodeId>,
}

const ACCESSES: [Access; 3] = [Access::Read, Access::ForwardedRead, Access::Write];

#[derive(Default)]
struct Thread {
    /// For each of `ACCESSES`, nodes that together follow all such accesses so far.
    frontier: [Vec<NodeId>; 3],
    /// The non-transactional accesses since the latest transaction.
    plain: Vec<NodeId>,
    /// The first and the last node of the latest transaction.
    previous: Option<(NodeId, NodeId)>,
    /// The operations of the open transaction, and the instant at which it started.
    open: Vec<usize>,
    started_at: Option<NodeId>,
    /// One past the index of the latest operation.
    clock: usize,
}

struct Builder<'a> {
    subject: &'a Subject<'a>,
    graph: Graph,
    /// The edges into the node that is added next.
    incoming: Vec<(NodeId, Reason)>,
    /// The transactions that ended since the latest instant.
    ended: Vec<NodeId>,
    latest_access: FxHashMap<(usize, usize), NodeId>,
}

impl Graph {
    /// The graph of some operations, in file order and with their transactions' starts and ends.
    pub fn new(subject: &Subject, operations: &[usize]) -> Self {
        let mut builder = Builder {
            subject,
            graph: Self::default(),
            incoming: Vec::new(),
            ended: Vec::new(),
            latest_access: FxHashMap::default(),
        };
        let mut threads: FxHashMap<usize, Thread> = FxHashMap::default();
        for &index in operations {
            let thread = subject.history.operations()[index].thread;
            builder.operation(threads.entry(thread).or_default(), index);
        }
        for thread in threads
            .values_mut()
            .filter(|thread| !thread.open.is_empty())
        {
            builder.transaction(thread, subject.history.operations().len() + 1);
        }
        builder.graph
    }
}

impl Builder<'_> {
    fn operation(&mut self, thread: &mut Thread, index: usize) {
        let operation = &self.subject.history.operations()[index];
        if operation.transaction.is_none() {
            self.plain_access(thread, index);
        } else {
            thread.open.push(index);
            match operation.action {
                Action::Start => thread.started_at = self.now(),
                Action::Read { .. } | Action::Write { .. } => {}
                _ => self.transaction(thread, index + 1),
            }
        }
        thread.clock = index + 1;
    }

    fn add(&mut self, node: Node, logged: Span) -> NodeId {
        let id = self.graph.nodes.len();
        self.graph.nodes.push(node);
        self.graph.logged.push(logged);
        let edges = self
            .incoming
            .drain(..)
            .map(|(from, reason)| (from, id, reason));
        self.graph.edges.extend(edges);
        id
    }

    fn after(&mut self, nodes: impl IntoIterator<Item = NodeId>, reason: Reason) {
        self.incoming
            .extend(nodes.into_iter().map(|node| (node, reason)));
    }

    fn junction(&mut self, nodes: Vec<NodeId>, reason: Reason) -> NodeId {
        self.after(nodes, reason);
        self.add(Node::Junction, Span::ALL_TIME)
    }

    /// A node that follows every transaction that has ended.
    fn now(&mut self) -> Option<NodeId> {
        if !self.ended.is_empty() {
            let mut earlier = std::mem::take(&mut self.ended);
            earlier.extend(self.graph.instants.last());
            let instant = self.junction(earlier, Reason::RealTime);
            self.graph.instants.push(instant);
        }
        self.graph.instants.last().copied()
    }

    fn keeps(&self, earlier: Access, later: Access) -> bool {
        self.subject
            .model
            .keeps_order(Pair::new(earlier, later, None))
    }

    /// Puts the next node, which is the access `index`, after those that the model keeps before it.
    fn follow_program_order(&mut self, thread: &mut Thread, index: usize) {
        let operations = self.subject.history.operations();
        let operation = &operations[index];
        let later = self.subject.access(index);
        let kept = ACCESSES.map(|earlier| self.keeps(earlier, later));
        for (frontier, kept) in thread.frontier.iter_mut().zip(kept) {
            if kept && frontier.len() > 1 {
                *frontier = vec![self.junction(std::mem::take(frontier), Reason::ProgramOrder)];
            }
        }
        let same_variable = self.latest_access.get(&self.variable_key(index)).copied();
        self.after(same_variable, Reason::SameVariable);
        for (frontier, kept) in thread.frontier.iter().zip(kept) {
            self.after(
                frontier.first().copied().filter(|_| kept),
                Reason::ProgramOrder,
            );
        }
        for &(read, how) in &operation.dependencies {
            let together = operation.transaction.is_some()
                && operation.transaction == operations[read].transaction;
            let pair = Pair::new(self.subject.access(read), later, Some(how));
            if !together && self.subject.model.keeps_order(pair) {
                self.after(
                    self.graph.node_of.get(&read).copied(),
                    Reason::Dependency(how),
                );
            }
        }
    }

    fn variable_key(&self, index: usize) -> (usize, usize) {
        let operation = &self.subject.history.operations()[index];
        let (variable, _) = operation.action.access().unwrap_or_default();
        (operation.thread, variable)
    }

    fn add_access(&mut self, index: usize, logged: Span) -> NodeId {
        let node = self.add(Node::Access(index), logged);
        self.graph.node_of.insert(index, node);
        self.latest_access.insert(self.variable_key(index), node);
        node
    }

    fn plain_access(&mut self, thread: &mut Thread, index: usize) {
        let logged = Span {
            begin: thread.clock,
            end: index + 1,
        };
        self.follow_program_order(thread, index);
        self.after(
            thread.previous.map(|(first, _)| first),
            Reason::OwnTransaction,
        );
        if let Action::Write { value, .. } = self.subject.history.operations()[index].action {
            for store in self.subject.model.transform(value) {
                let early = self.add(Node::EarlyStore(index, store), logged);
                self.after([early], Reason::Transformation);
            }
        }
        let node = self.add_access(index, logged);
        let access = self.subject.access(index);
        if self.keeps(access, access) {
            thread.frontier[access as usize].clear();
        }
        thread.frontier[access as usize].push(node);
        thread.plain.push(node);
    }

    /// Adds the thread's open transaction, which ends at the clock value `end`.
    fn transaction(&mut self, thread: &mut Thread, end: usize) {
        let history = self.subject.history;
        let operations = std::mem::take(&mut thread.open);
        let index = history.operations()[operations[0]]
            .transaction
            .unwrap_or_default();
        let logged = Span {
            begin: operations[0] + 1,
            end,
        };
        let is_access = |&op: &usize| history.operations()[op].action.access().is_some();
        let accesses = operations.into_iter().filter(is_access);

        self.after(
            thread.previous.map(|(_, last)| last),
            Reason::OwnTransaction,
        );
        self.after(thread.started_at, Reason::RealTime);
        let (first, last) = match self.subject.guarantee {
            Guarantee::Opacity => {
                self.after(thread.plain.drain(..), Reason::OwnTransaction);
                let node = self.add(Node::Transaction(index), logged);
                self.graph
                    .node_of
                    .extend(accesses.map(|access| (access, node)));
                thread.frontier.iter_mut().for_each(Vec::clear);
                (node, node)
            }
            Guarantee::Sgla => self.critical_section(thread, index, accesses, logged),
        };
        thread.previous = Some((first, last));
        if history.transactions()[index].status != Status::Pending {
            self.ended.push(last);
        }
    }

    /// A transaction under a global lock. Its thread's other accesses may move into it.
    fn critical_section(
        &mut self,
        thread: &mut Thread,
        transaction: usize,
        accesses: impl Iterator<Item = usize>,
        logged: Span,
    ) -> (NodeId, NodeId) {
        let lock = self.add(Node::Lock(transaction), logged);
        let mut inside = Vec::new();
        for index in accesses {
            self.follow_program_order(thread, index);
            self.after([lock], Reason::Inside);
            inside.push((self.subject.access(index), self.add_access(index, logged)));
        }
        // They join the frontier only now, because the model does not order them among themselves.
        for (access, node) in inside {
            thread.frontier[access as usize].push(node);
            self.after([node], Reason::Inside);
        }
        self.after([lock], Reason::Inside);
        self.after(thread.plain.drain(..), Reason::OwnTransaction);
        (lock, self.add(Node::Unlock(transaction), logged))
    }
}
