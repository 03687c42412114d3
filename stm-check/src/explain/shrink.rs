//! Finds a small set of operations that cannot be ordered.
//!
//! A member of a set is an access, or the `start` of a transaction, which stands for the bare
//! transaction. The operations that the refutation used are cut down until none can go. In a short
//! history, a search over all sets then looks for a smaller one.

use super::with_boundaries;
use crate::history::Action;
use crate::problem::{Node, NodeId, Problem};
use crate::search::{self, Answer, Budget, Proof};
use crate::verdict::Minimality;

/// The steps that setting up one operation of a part is worth.
const STEPS_PER_OPERATION: usize = 60;
/// Shrinking may take this fraction of the search's limit, but no less than `LEAST_STEPS`.
const SHARE_OF_LIMIT: u64 = 3;
const LEAST_STEPS: u64 = 10_000_000;

/// A set of members of a short history, one bit each.
type Mask = u64;

pub(super) fn shrink(problem: &Problem, proof: &Proof, limit: u64) -> (Vec<usize>, Minimality) {
    let budget = Budget::new((limit / SHARE_OF_LIMIT).max(LEAST_STEPS));
    let mut shrinker = Shrinker { problem, budget };
    let mut members = shrinker.used_by(proof);
    if shrinker.cut_down(&mut members).is_none() {
        return (members, Minimality::Reduced);
    }
    shrinker.budget = Budget::new(LEAST_STEPS);
    match shrinker.smallest(&members) {
        Some(smallest) => (smallest, Minimality::Smallest),
        None => (members, Minimality::Irreducible),
    }
}

/// Its methods return none when the budget is spent.
struct Shrinker<'a> {
    problem: &'a Problem<'a>,
    budget: Budget,
}

impl Shrinker<'_> {
    fn can_order(&mut self, members: &[usize]) -> Option<bool> {
        if self.budget.is_spent() {
            return None;
        }
        let operations = with_boundaries(self.problem.subject.history, members);
        self.budget.spend(STEPS_PER_OPERATION * operations.len());
        match search::solve(&self.problem.part(&operations), &mut self.budget, &|_| ()) {
            Answer::Ordered(_) => Some(true),
            Answer::Impossible(_) => Some(false),
            Answer::Stopped(_) => None,
        }
    }

    fn member(&self, node: NodeId) -> Option<usize> {
        match self.problem.graph.nodes[node] {
            Node::Junction => None,
            Node::Access(operation) | Node::EarlyStore(operation, _) => Some(operation),
            Node::Transaction(index) | Node::Lock(index) | Node::Unlock(index) => {
                Some(self.problem.subject.history.transactions()[index].first())
            }
        }
    }

    fn used_by(&mut self, proof: &Proof) -> Vec<usize> {
        let problem = self.problem;
        let reads = sorted(proof.reads.clone());
        let reads = reads.iter().map(|&read| &problem.reads[read]);
        let sources = reads
            .clone()
            .flat_map(|read| problem.sources(read))
            .flatten();
        let writes = sources.chain(proof.writes.iter().copied());
        let mut members: Vec<usize> = reads.map(|read| read.operation).collect();
        members.extend(writes.map(|write| problem.writes[write].step.operation));
        members.extend(proof.nodes.iter().filter_map(|&node| self.member(node)));
        // The fixed order is mostly transitive, so the operations along its paths are seldom needed.
        if self.can_order(&members) != Some(false) {
            let connecting = proof.connecting_nodes(problem);
            members.extend(connecting.into_iter().filter_map(|node| self.member(node)));
        }
        sorted(members)
    }

    /// Drops ever shorter runs of members, and at last single ones.
    fn cut_down(&mut self, members: &mut Vec<usize>) -> Option<()> {
        let mut run = members.len();
        while run > 1 {
            run = run.min(members.len()).div_ceil(2);
            let mut at = 0;
            while at < members.len() {
                let end = members.len().min(at + run);
                let rest = [&members[..at], &members[end..]].concat();
                if self.can_order(&rest)? {
                    at = end;
                } else {
                    *members = rest;
                }
            }
        }
        Some(())
    }

    /// A smallest set of all, which is `known` unless another is smaller.
    ///
    /// A set that cannot be ordered has a member outside each set that can. So this tries a
    /// cheapest set with that property; if it can be ordered, it is grown into one more such set.
    fn smallest(&mut self, known: &[usize]) -> Option<Vec<usize>> {
        let history = self.problem.subject.history;
        let is_member = |&index: &usize| {
            let action = history.operations()[index].action;
            action == Action::Start || action.access().is_some()
        };
        let all: Vec<usize> = (0..history.operations().len()).filter(is_member).collect();
        if all.len() > Mask::BITS as usize {
            return (known.len() == 1).then(|| known.to_vec());
        }
        let mask_of = |members: &[usize]| {
            let operations = with_boundaries(history, members);
            let bits = operations
                .iter()
                .filter_map(|member| all.binary_search(member).ok());
            bits.fold(0, |mask: Mask, bit| mask | 1 << bit)
        };
        let members_of = |mask: Mask| bits(mask).map(|bit| all[bit]).collect::<Vec<_>>();
        let with_start: Vec<Mask> = all.iter().map(|&member| mask_of(&[member])).collect();
        let everything = mask_of(&all);

        let mut outsides = Vec::new();
        for size in 1..mask_of(known).count_ones() {
            while let Some(mut set) = self.touching_all(&outsides, &with_start, size)? {
                if !self.can_order(&members_of(set))? {
                    return Some(members_of(set));
                }
                for &addition in &with_start {
                    if addition & !set != 0 && self.can_order(&members_of(set | addition))? {
                        set |= addition;
                    }
                }
                outsides.push(everything & !set);
            }
        }
        Some(known.to_vec())
    }

    /// A set of at most `size` members with one in each of `targets`, if there is such a set.
    fn touching_all(
        &mut self,
        targets: &[Mask],
        with_start: &[Mask],
        size: u32,
    ) -> Option<Option<Mask>> {
        let mut stack: Vec<(Mask, Mask)> = vec![(0, 0)];
        while let Some((set, mut tried)) = stack.pop() {
            self.budget.spend(1 + targets.len());
            if self.budget.is_spent() {
                return None;
            }
            let missed = targets.iter().filter(|&target| target & set == 0);
            let Some(choices) = missed
                .map(|target| target & !tried)
                .min_by_key(|m| m.count_ones())
            else {
                return Some(Some(set));
            };
            for bit in bits(choices) {
                let larger = set | with_start[bit];
                if larger.count_ones() <= size {
                    stack.push((larger, tried));
                }
                tried |= 1 << bit;
            }
        }
        Some(None)
    }
}

fn bits(mask: Mask) -> impl Iterator<Item = usize> {
    (0..Mask::BITS as usize).filter(move |bit| mask >> bit & 1 == 1)
}

fn sorted(mut items: Vec<usize>) -> Vec<usize> {
    items.sort_unstable();
    items.dedup();
    items
}
