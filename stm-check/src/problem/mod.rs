//! A history as an ordering problem: place the nodes of a graph in one line, so that the edges
//! point forward and the last write before each read is one that can be its source.

mod graph;
mod sources;
mod subject;

use std::cell::OnceCell;

pub(crate) use graph::{Graph, Node, NodeId};
use sources::Clock;
pub(crate) use subject::{Role, Subject};

use crate::model::Store;
use crate::verdict::Step;

/// An index into [`Problem::writes`], or none for a variable's initial value.
pub(crate) type Source = Option<usize>;

#[derive(Clone, Debug)]
pub(crate) struct Read {
    pub operation: usize,
    pub node: NodeId,
    pub variable: usize,
    pub value: u64,
    /// In a part of a history, the sources that it has in the whole.
    only: Option<Vec<Source>>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Write {
    pub step: Step,
    pub node: NodeId,
    pub variable: usize,
    pub store: Store,
    /// The transaction whose pending commit decides whether this write happens.
    pub pending: Option<usize>,
}

pub(crate) struct Problem<'a> {
    pub subject: &'a Subject<'a>,
    pub graph: Graph,
    /// In file order.
    pub reads: Vec<Read>,
    /// Sorted by variable, then by store, then by node.
    pub writes: Vec<Write>,
    forced: OnceCell<Clock>,
    logged: OnceCell<Clock>,
}

impl<'a> Problem<'a> {
    pub fn whole(subject: &'a Subject<'a>) -> Self {
        let all: Vec<usize> = (0..subject.roles.len()).collect();
        Self::of(subject, &all)
    }

    /// The problem of some operations, in file order and with their transactions' starts and ends.
    ///
    /// A read that has a source outside them may return anything. So if the part cannot be
    /// ordered, then neither can any part around it, nor the whole.
    pub fn part(&self, operations: &[usize]) -> Self {
        let mut part = Self::of(self.subject, operations);
        let mut reads = std::mem::take(&mut part.reads);
        reads.retain_mut(|read| {
            read.only = part.sources_among(self, self.read_at(read.operation));
            read.only.is_some()
        });
        part.reads = reads;
        part
    }

    /// The entry of [`Self::reads`] for `operation`, which must have one.
    pub fn read_at(&self, operation: usize) -> &Read {
        &self.reads[self
            .reads
            .partition_point(|read| read.operation < operation)]
    }

    /// The sources that `read` has in `whole`, if all of them are here.
    fn sources_among(&self, whole: &Self, read: &Read) -> Option<Vec<Source>> {
        let find = |source: Source| {
            let Some(index) = source else {
                return Some(None);
            };
            let write = &whole.writes[index];
            let operation = write.step.operation;
            // A write's early stores are the nodes just before its own.
            let offset = whole.graph.node_of[&operation] - write.node;
            let key = (
                write.variable,
                write.store,
                self.graph.node_of.get(&operation)? - offset,
            );
            self.writes
                .binary_search_by_key(&key, Write::key)
                .ok()
                .map(Some)
        };
        whole.sources(read).into_iter().map(find).collect()
    }

    fn of(subject: &'a Subject<'a>, operations: &[usize]) -> Self {
        let graph = Graph::new(subject, operations);
        let access = |operation: usize| subject.history.operations()[operation].action.access();
        let (mut reads, mut writes) = (Vec::new(), Vec::new());
        for &operation in operations {
            let Some((variable, value)) = access(operation) else {
                continue;
            };
            let node = graph.node_of[&operation];
            let pending = match subject.roles[operation] {
                Role::Silent => continue,
                Role::Read | Role::ForwardedRead => {
                    reads.push(Read {
                        operation,
                        node,
                        variable,
                        value,
                        only: None,
                    });
                    continue;
                }
                Role::Write => None,
                Role::PendingWrite(transaction) => Some(transaction),
            };
            let write = |step, node, store| Write {
                step,
                node,
                variable,
                store,
                pending,
            };
            writes.push(write(Step::of(operation), node, Store::Value(value)));
            for node in (0..node).rev() {
                let Node::EarlyStore(operation, store) = graph.nodes[node] else {
                    break;
                };
                writes.push(write(Step::early(operation, store), node, store));
            }
        }
        writes.sort_unstable_by_key(Write::key);
        Self {
            subject,
            graph,
            reads,
            writes,
            forced: OnceCell::new(),
            logged: OnceCell::new(),
        }
    }

    /// Whether `read` is legal when `latest` is the last write to its variable.
    pub fn satisfies(&self, read: &Read, latest: Source) -> bool {
        match (&read.only, latest) {
            (Some(only), _) => only.contains(&latest),
            (None, None) => self.subject.history.initial_value(read.variable) == read.value,
            (None, Some(write)) => {
                [Store::Value(read.value), Store::Havoc].contains(&self.writes[write].store)
            }
        }
    }
}

impl Write {
    fn key(&self) -> (usize, Store, NodeId) {
        (self.variable, self.store, self.node)
    }
}
