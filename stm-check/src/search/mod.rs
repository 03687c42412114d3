//! The search for a witness order.
//!
//! The problem is NP-complete, but a recorded run is nearly in order already. So the search starts
//! from file order and repairs it:
//!
//! 1. Replay the order up to its first fault: an illegal read, or two transactions that overlap.
//! 2. State the rule that the fault breaks as a clause, and suppose the likeliest way to keep it.
//! 3. Turn each supposed or implied "a before b" into an edge, moving nodes to make it point forward.
//! 4. If an edge closes a cycle, learn a clause that rules out its causes, and backtrack.
//!
//! Every round gives an open atom a value or learns a clause, so the search ends: with a replay
//! that has no fault, or with a clause that is false without any supposition. The guesses affect
//! only how long that takes.

mod guess;
mod logic;
mod order;
mod repair;
mod replay;

use guess::{Overrulings, Trust};
use logic::{Atom, ClauseId, Literal, Logic, Origin};
use order::{Move, Order};
use replay::Replay;

use crate::checker::DEFAULT_LIMIT;
use crate::problem::{NodeId, Problem, Source};
use crate::verdict::Limit;

/// The memory for atoms and clauses under the default limit on steps, on top of a share per node.
const BASE_BYTES: u64 = 200 << 20;
const BYTES_PER_NODE: u64 = 512;
const STEPS_PER_ROUND: usize = 20;
const STEPS_PER_REPORT: u64 = 1 << 16;

pub(crate) struct Budget {
    limit: u64,
    spent: u64,
}

impl Budget {
    pub fn new(limit: u64) -> Self {
        Self { limit, spent: 0 }
    }

    pub fn spend(&mut self, steps: usize) {
        self.spent += steps as u64;
    }

    pub fn is_spent(&self) -> bool {
        self.spent > self.limit
    }
}

pub(crate) enum Answer {
    Ordered(Solution),
    Impossible(Proof),
    Stopped(Limit),
}

pub(crate) struct Solution {
    pub line: Vec<NodeId>,
    /// The transactions whose pending commit takes effect.
    pub committed: Vec<usize>,
}

/// What a refutation used. Entries may repeat.
#[derive(Default)]
pub(crate) struct Proof {
    pub reads: Vec<usize>,
    pub writes: Vec<usize>,
    pub nodes: Vec<NodeId>,
    /// Pairs of nodes that fixed edges lead between.
    paths: Vec<(NodeId, NodeId)>,
}

impl Proof {
    /// The nodes on the fixed paths that it used.
    pub fn connecting_nodes(&self, problem: &Problem) -> Vec<NodeId> {
        let mut order = Order::new(&problem.graph);
        let links = self
            .paths
            .iter()
            .flat_map(|&(from, to)| order.path(from, to, |_| Some(1)));
        links.map(|link| link.head()).collect()
    }
}

/// Searches until it has an answer or `budget` is spent. `report` is told the share that is done.
pub(crate) fn solve(problem: &Problem, budget: &mut Budget, report: &dyn Fn(f64)) -> Answer {
    let mut search = Search {
        problem,
        logic: Logic::default(),
        order: Order::new(&problem.graph),
        replay: Replay::new(problem),
        chosen: vec![None; problem.reads.len()],
        certain_reads: Vec::new(),
        last_blamed: vec![0; problem.reads.len()],
        dead_ends: 0,
        trust: Trust::default(),
        overrulings: vec![Overrulings::default(); problem.reads.len()],
        applied: 0,
        linked: Vec::new(),
    };
    search.queue_certain_reads();
    let nodes = problem.graph.nodes.len();
    let scale = budget.limit.div_ceil(DEFAULT_LIMIT).max(1);
    let memory = BASE_BYTES
        .saturating_mul(scale)
        .saturating_add(BYTES_PER_NODE * nodes as u64);
    let mut next_report = budget.spent + STEPS_PER_REPORT;
    loop {
        if let Some(answer) = search.round() {
            budget.spend(search.take_steps());
            return answer;
        }
        budget.spend(search.take_steps());
        if budget.is_spent() {
            return Answer::Stopped(Limit::Steps(budget.limit));
        }
        if search.logic.bytes as u64 > memory {
            return Answer::Stopped(Limit::Memory(memory));
        }
        if budget.spent >= next_report {
            next_report = budget.spent + STEPS_PER_REPORT;
            report(search.replay.cursor as f64 / nodes as f64);
        }
    }
}

struct Search<'a> {
    problem: &'a Problem<'a>,
    logic: Logic,
    order: Order,
    replay: Replay<'a>,
    /// For each read, the `ReadsFrom` literal that was last true.
    chosen: Vec<Option<(Literal, Source)>>,
    /// For each read, the number of the latest dead end that it was part of.
    last_blamed: Vec<u64>,
    dead_ends: u64,
    trust: Trust,
    /// One for each read.
    overrulings: Vec<Overrulings>,
    /// Reads with at most one source, which are bound to it before anything is supposed.
    certain_reads: Vec<usize>,
    /// How much of the trail the order and the replay reflect.
    applied: usize,
    /// For each edge that was added, the place on the trail of its literal, and what it moved.
    linked: Vec<(usize, Option<Move>)>,
}

impl Search<'_> {
    fn round(&mut self) -> Option<Answer> {
        let result = if self.applied < self.logic.trail.len() {
            self.logic.propagate().and_then(|()| self.apply_next())
        } else if let Some(read) = self.certain_reads.pop() {
            self.choose_source(read)
        } else if let Some(fault) = self.replay.advance(&self.order.line) {
            if self.extend_trust() {
                Ok(())
            } else {
                self.repair(&fault)
            }
        } else {
            let line = std::mem::take(&mut self.order.line);
            let committed = self.replay.committed.drain().collect();
            return Some(Answer::Ordered(Solution { line, committed }));
        };
        let conflict = result.err()?;
        let Some(kept) = self.logic.learn(conflict) else {
            return Some(Answer::Impossible(self.proof(conflict)));
        };
        self.dead_ends += 1;
        for read in self.logic.blamed.drain(..) {
            self.last_blamed[read] = self.dead_ends;
        }
        self.roll_back(kept);
        None
    }

    /// Takes out of the order what the trail said after its first `kept` literals.
    fn roll_back(&mut self, kept: usize) {
        self.applied = self.applied.min(kept);
        while let Some((_, change)) = self.linked.pop_if(|(place, _)| *place >= kept) {
            self.order.unlink();
            if let Some(change) = change {
                self.replay.rewind(&self.order.line, *change.window.start());
                self.order.undo(&change);
                self.logic.bytes -= change.bytes();
            }
        }
    }

    fn take_steps(&mut self) -> usize {
        let counters = [
            &mut self.logic.steps,
            &mut self.order.steps,
            &mut self.replay.steps,
        ];
        STEPS_PER_ROUND + counters.into_iter().map(std::mem::take).sum::<usize>()
    }

    /// Makes the order and the replay agree with the next literal on the trail.
    fn apply_next(&mut self) -> Result<(), ClauseId> {
        let literal = self.logic.trail[self.applied];
        match self.logic.meaning(literal) {
            (Atom::Before(tail, head), true) | (Atom::Before(head, tail), false) => {
                self.add_edge(tail, head, literal)?;
            }
            (Atom::ReadsFrom(read, source), true) => self.bind(read, source, literal)?,
            (Atom::ReadsFrom(..), false) | (Atom::Trust(_), _) => {}
            (Atom::Commits(transaction), commits) => {
                if self.replay.committed.contains(&transaction) != commits {
                    self.replay.rewind(&self.order.line, 0);
                    if !self.replay.committed.remove(&transaction) {
                        self.replay.committed.insert(transaction);
                    }
                }
            }
        }
        self.applied += 1;
        Ok(())
    }

    fn add_edge(&mut self, tail: NodeId, head: NodeId, literal: Literal) -> Result<(), ClauseId> {
        let mut moved = None;
        if self.order.position[tail] > self.order.position[head] {
            let Some(change) = self.order.plan(tail, head) else {
                return Err(self.cycle(tail, head, literal));
            };
            self.replay.rewind(&self.order.line, *change.window.start());
            self.order.apply(&change);
            self.logic.bytes += change.bytes();
            moved = Some(change);
        }
        self.order.link(tail, head, Some(literal));
        self.linked.push((self.applied, moved));
        Ok(())
    }

    /// The clause against the cycle that `literal` closes. The fewer suppositions that it names,
    /// the more it rules out.
    fn cycle(&mut self, tail: NodeId, head: NodeId, literal: Literal) -> ClauseId {
        let path = self.order.path(head, tail, |link| match link.literal {
            None => Some(0),
            Some(cause) if self.logic.level(cause) == 0 => Some(1),
            Some(_) => Some(100),
        });
        let causes = path.iter().filter_map(|link| link.literal).chain([literal]);
        let runs = path.chunk_by(|a, b| a.literal.is_none() && b.literal.is_none());
        let fixed = runs.filter(|run| run[0].literal.is_none());
        let paths = fixed
            .map(|run| (run[0].tail(), run[run.len() - 1].head()))
            .collect();
        self.logic
            .add(causes.map(|cause| !cause).collect(), Origin::Cycle(paths))
    }

    fn proof(&self, conflict: ClauseId) -> Proof {
        let mut proof = Proof::default();
        for clause in self.logic.refutation(conflict) {
            match &clause.origin {
                Origin::Read(read, write) => {
                    proof.reads.push(*read);
                    proof.writes.extend(write);
                }
                Origin::Cycle(paths) => proof.paths.extend(paths),
                Origin::Exclusion => {
                    for &literal in &clause.literals {
                        if let (Atom::Before(first, second), _) = self.logic.meaning(literal) {
                            proof.nodes.extend([first, second]);
                        }
                    }
                }
                Origin::Learned(_) => {}
            }
        }
        proof.paths.sort_unstable();
        proof.paths.dedup();
        proof
    }
}
