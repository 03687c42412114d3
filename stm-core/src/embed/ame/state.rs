//! What the scheduler knows: which calls are ready, running and blocked.

use super::{Call, Options, RunError, Step};
use crate::raw::Suspension;
use std::any::Any;
use std::collections::{BTreeSet, HashMap, VecDeque};
use std::num::NonZeroUsize;
use std::time::Instant;

/// A call that has started.
pub struct Task<E> {
    pub id: u64,
    pub call: Call<E>,
    /// The wait of its fragment's last attempt.
    pub suspension: Option<Suspension>,
    /// When its fragment first waited with a timeout.
    pub waiting_since: Option<u64>,
}

/// The two kinds of step, which have a queue and a limit each.
#[derive(Clone, Copy)]
pub enum Lane {
    Atomic,
    Unprotected,
}

/// How a run has ended.
pub enum Stop<E> {
    Finished,
    Error(RunError<E>),
    Panic(Box<dyn Any + Send>),
}

pub struct Queue<E> {
    pub ready: VecDeque<Task<E>>,
    pub running: usize,
    pub limit: usize,
}

impl<E> Queue<E> {
    fn new(limit: usize) -> Self {
        Self {
            ready: VecDeque::new(),
            running: 0,
            limit,
        }
    }

    /// How many tasks could start now.
    fn startable(&self) -> usize {
        self.ready.len().min(self.limit - self.running)
    }
}

pub struct State<E> {
    pub lanes: [Queue<E>; 2],
    /// The lane that was served last.
    pub turn: usize,
    pub blocked: HashMap<u64, (Task<E>, Option<Instant>)>,
    pub timers: BTreeSet<(Instant, u64)>,
    pub next_id: u64,
    pub workers: usize,
    pub stop: Option<Stop<E>>,
}

impl<E> State<E> {
    pub fn new(options: Options) -> Self {
        let processors = || std::thread::available_parallelism().ok();
        let threads = options.threads.or_else(processors);
        Self {
            lanes: [
                Queue::new(threads.map_or(1, NonZeroUsize::get)),
                Queue::new(options.unprotected_threads.get()),
            ],
            turn: 0,
            blocked: HashMap::new(),
            timers: BTreeSet::new(),
            next_id: 0,
            workers: 0,
            stop: None,
        }
    }

    pub fn make_ready(&mut self, task: Task<E>) {
        let lane = match task.call.step {
            Step::Unprotected(_) => Lane::Unprotected,
            Step::Atomic(_) | Step::Done => Lane::Atomic,
        };
        self.lanes[lane as usize].ready.push_back(task);
    }

    pub fn unblock(&mut self, id: u64) {
        if let Some((task, deadline)) = self.blocked.remove(&id) {
            if let Some(deadline) = deadline {
                self.timers.remove(&(deadline, id));
            }
            self.make_ready(task);
        }
    }

    pub fn running(&self) -> usize {
        self.lanes.iter().map(|lane| lane.running).sum()
    }

    pub fn startable(&self) -> usize {
        self.lanes.iter().map(Queue::startable).sum()
    }

    pub fn needs_worker(&self) -> bool {
        self.running() + self.startable() > self.workers
    }

    pub fn is_quiet(&self) -> bool {
        self.running() + self.startable() == 0
    }
}
