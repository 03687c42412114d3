//! From the search's answer to evidence in the history's own terms.

mod cases;
mod deduce;
mod shrink;

use crate::history::{Action, History, Status};
use crate::problem::{Node, Problem};
use crate::search::{Proof, Solution};
use crate::verdict::{Cause, Minimality, Step, Violation, Witness};

pub(crate) fn witness(problem: &Problem, solution: &Solution) -> Witness {
    let transactions = problem.subject.history.transactions();
    let mut order = Vec::with_capacity(problem.subject.roles.len());
    for &node in &solution.line {
        match problem.graph.nodes[node] {
            Node::Junction => {}
            Node::Transaction(index) => {
                order.extend(transactions[index].operations.iter().copied().map(Step::of));
            }
            Node::Lock(index) => order.push(Step::of(transactions[index].first())),
            Node::Unlock(index) if transactions[index].status == Status::Live => {}
            Node::Unlock(index) => order.push(Step::of(transactions[index].last())),
            Node::Access(operation) => order.push(Step::of(operation)),
            Node::EarlyStore(operation, store) => order.push(Step::early(operation, store)),
        }
    }
    let mut committed_pending = [&solution.committed[..], &problem.subject.must_commit].concat();
    committed_pending.sort_unstable();
    Witness {
        order,
        committed_pending,
    }
}

pub(crate) fn missed_own_write(history: &History, write: usize, read: usize) -> Violation {
    Violation {
        operations: with_boundaries(history, &[write, read]),
        minimality: Minimality::Irreducible,
        narrowed_reads: Vec::new(),
        cause: Cause::OwnWriteMissed { read, write },
    }
}

pub(crate) fn violation(problem: &Problem, proof: &Proof, limit: u64) -> Violation {
    let history = problem.subject.history;
    let (mut members, minimality) = shrink::shrink(problem, proof, limit);
    let part = problem.part(&with_boundaries(history, &members));
    let checked = part.reads.iter().map(|read| read.operation);
    let narrowed_reads = checked
        .filter(|&read| problem.is_crowded(problem.read_at(read)))
        .collect();
    let cause = match part.reads.iter().find(|read| part.crowd(read) == 0) {
        Some(read) => {
            let hidden_write = nearest_write_of_value(history, read.operation);
            members.extend(hidden_write);
            Cause::NoSource {
                read: read.operation,
                hidden_write,
            }
        }
        None => cases::cases(&part).map_or(Cause::Exhausted, Cause::Cycles),
    };
    Violation {
        operations: with_boundaries(history, &members),
        minimality,
        narrowed_reads,
        cause,
    }
}

fn nearest_write_of_value(history: &History, read: usize) -> Option<usize> {
    let operations = history.operations();
    let (variable, value) = operations[read].action.access()?;
    (0..operations.len())
        .filter(|&index| operations[index].action == Action::Write { variable, value })
        .min_by_key(|index| index.abs_diff(read))
}

/// `members` in file order, with the start and the end of each transaction that they touch.
fn with_boundaries(history: &History, members: &[usize]) -> Vec<usize> {
    let mut operations = members.to_vec();
    for index in members
        .iter()
        .filter_map(|&member| history.operations()[member].transaction)
    {
        let transaction = &history.transactions()[index];
        operations.push(transaction.first());
        if transaction.status != Status::Live {
            operations.push(transaction.last());
        }
    }
    operations.sort_unstable();
    operations.dedup();
    operations
}
