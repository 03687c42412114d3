//! Every interleaving of a program's steps, by depth-first search with state caching and sleep sets.
//!
//! Threads cannot be copied, so each run is made from the start. It follows the last run up to the
//! latest choice that is left, and is explored until it reaches a [known state](super::identity).
//!
//! Two steps of different threads commute unless they access one word and one of them changes it,
//! or one ends a transaction and the other starts one. Once a thread's step has been tried from a
//! state, the thread sleeps in the other runs from there until a step does not commute with it.

use std::collections::hash_map::Entry;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::machine::{Machine, Setup, Step, Threads};
use crate::litmus::program::MAX_THREADS;
use crate::litmus::run::members;

/// The most steps in one run.
pub const MAX_RUN_STEPS: usize = 10_000;

/// What decides whether a step commutes with another.
#[derive(Clone, Copy, Default)]
struct Footprint {
    word: u32,
    changes: bool,
    starts: bool,
    ends: bool,
}

impl Footprint {
    fn of(step: &Step) -> Self {
        Self {
            word: step.access.word,
            changes: step.access.changes(),
            starts: step.starts_transaction,
            ends: step.ends_transaction,
        }
    }

    fn conflicts_with(self, other: Self) -> bool {
        (self.word == other.word && (self.changes || other.changes))
            || (self.starts && other.ends)
            || (self.ends && other.starts)
    }
}

/// A state on the way of the current run, and the step taken from it.
#[derive(Clone, Copy, Default)]
struct Node {
    thread: usize,
    /// The threads that some run must start with from here.
    planned: Threads,
    /// The threads whose next step need not be tried from here, because other runs cover it.
    asleep: Threads,
    /// The next steps of those threads and of `thread`.
    footprints: [Footprint; MAX_THREADS],
}

/// How much the search leaves out. Tests compare the lesser reductions with the full one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(test), expect(dead_code))]
pub enum Reduction {
    None,
    SleepSets,
    Full,
}

/// How a search ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Complete,
    /// It used up its steps.
    OutOfSteps,
    /// One run had more than [`MAX_RUN_STEPS`].
    RunTooLong,
}

pub struct Search {
    path: Vec<Node>,
    /// Each state that was reached, with the threads that were asleep at every visit.
    visited: FxHashMap<u64, Threads>,
    reduction: Reduction,
}

impl Search {
    pub fn new(reduction: Reduction) -> Self {
        Self {
            path: Vec::new(),
            visited: FxHashMap::default(),
            reduction,
        }
    }

    /// Shows `visit` each run at its end, and takes about `max_steps` steps at most.
    pub fn run(
        mut self,
        setup: &Rc<Setup>,
        max_steps: u64,
        mut visit: impl FnMut(&Machine),
    ) -> Ending {
        let mut steps = 0;
        loop {
            let mut machine = Machine::new(setup);
            self.extend(&mut machine);
            // Running to the end is much cheaper than unwinding the threads.
            machine.finish(MAX_RUN_STEPS);
            if machine.enabled != 0 {
                return Ending::RunTooLong;
            }
            visit(&machine);
            steps += machine.steps.len() as u64;
            if !self.backtrack() {
                return Ending::Complete;
            }
            if steps >= max_steps {
                return Ending::OutOfSteps;
            }
        }
    }

    /// Follows the path, whose last step is new, and goes on until other runs cover all the rest.
    fn extend(&mut self, machine: &mut Machine) {
        for position in 0..MAX_RUN_STEPS {
            if position == self.path.len() {
                match self.next_node(machine) {
                    Some(node) => self.path.push(node),
                    None => return,
                }
            }
            let node = &mut self.path[position];
            node.footprints[node.thread] = Footprint::of(machine.step(node.thread));
        }
    }

    /// The state after the last step, if something is left to try there. It keeps to the same
    /// thread if it can, which makes for short schedules.
    fn next_node(&mut self, machine: &Machine) -> Option<Node> {
        let mut node = self.path.last().copied().unwrap_or_default();
        let last = node.footprints[node.thread];
        for thread in members(node.asleep) {
            if self.reduction == Reduction::None || node.footprints[thread].conflicts_with(last) {
                node.asleep &= !(1 << thread);
            }
        }
        node.planned = machine.enabled & !node.asleep;
        if self.reduction == Reduction::Full && node.planned != 0 {
            match self.visited.entry(machine.digest()) {
                Entry::Vacant(entry) => _ = entry.insert(node.asleep),
                // Only those that have slept here so far and are awake now are left to try.
                Entry::Occupied(mut entry) => {
                    node.planned &= *entry.get();
                    node.asleep &= *entry.get();
                    entry.insert(node.asleep);
                }
            }
        }
        if node.planned & 1 << node.thread == 0 {
            node.thread = members(node.planned).next()?;
        }
        Some(node)
    }

    /// Cuts the path back to the last state with a step left to try, and makes that its last step.
    fn backtrack(&mut self) -> bool {
        while let Some(node) = self.path.last_mut() {
            node.asleep |= 1 << node.thread;
            if let Some(thread) = members(node.planned & !node.asleep).next() {
                node.thread = thread;
                return true;
            }
            self.path.pop();
        }
        false
    }
}
