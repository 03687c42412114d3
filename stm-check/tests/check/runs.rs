//! Histories as a recorder writes them, from a simulated run.
//!
//! An operation takes effect before its line is written, a transaction somewhere between its
//! `start` and its end, and a thread can lose its processor at any point for thousands of lines.

use std::collections::VecDeque;

use fastrand::Rng;
use jungle_check::History;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Values {
    /// Every write has a value of its own.
    Distinct,
    /// Transactions move small sums between accounts, and plain reads look on.
    Bank,
    /// Transactions add one, plain writes sometimes reset, and plain reads look on.
    Counter,
    /// Every write is 0 or 1.
    Flags,
}

#[derive(Clone, Copy, Debug)]
pub struct Workload {
    pub operations: usize,
    pub variables: usize,
    pub values: Values,
    /// How many of 100 steps are transactions.
    pub transactions: u8,
    /// How many of the four threads never start one.
    pub plain_threads: usize,
    /// How many of the four threads run at a time.
    pub cores: usize,
    /// Whether plain reads can see half of a commit, as they can under `rmo` and weaker models.
    pub plain_loads: bool,
}

#[derive(Clone, Copy)]
enum Line {
    Start,
    Read(usize, u64),
    Write(usize, u64),
    Commit,
    Abort,
}

#[derive(Clone, Copy)]
enum Task {
    Log(Line),
    Transact,
    WriteBack(usize, u64),
    PlainRead,
    PlainWrite,
}

const THREADS: usize = 4;
const MEAN_TIME_SLICE: u32 = 2000;
const BALANCE: u64 = 100;

pub struct Run {
    workload: Workload,
    rng: Rng,
    memory: Vec<u64>,
    tasks: [VecDeque<Task>; THREADS],
    /// The words that a commit has yet to write back.
    unwritten: usize,
    log: Vec<(usize, Line)>,
}

impl Run {
    pub fn simulate(workload: Workload, seed: u64) -> Self {
        let initial = if workload.values == Values::Bank {
            BALANCE
        } else {
            0
        };
        let mut run = Self {
            workload,
            rng: Rng::with_seed(seed),
            memory: vec![initial; workload.variables],
            tasks: Default::default(),
            unwritten: 0,
            log: Vec::new(),
        };
        let mut queue: Vec<usize> = (0..THREADS).collect();
        while run.log.len() < workload.operations || run.tasks.iter().any(|it| !it.is_empty()) {
            if run.rng.u32(..MEAN_TIME_SLICE) == 0 {
                queue.swap(run.rng.usize(..THREADS), run.rng.usize(..THREADS));
            }
            let thread = queue[run.rng.usize(..workload.cores)];
            run.step(thread);
        }
        run
    }

    fn step(&mut self, thread: usize) {
        let Some(&task) = self.tasks[thread].front() else {
            return self.plan(thread);
        };
        let must_wait = match task {
            Task::Transact | Task::PlainWrite => true,
            Task::PlainRead => !self.workload.plain_loads,
            Task::Log(_) | Task::WriteBack(..) => false,
        };
        if must_wait && self.unwritten > 0 {
            return;
        }
        self.tasks[thread].pop_front();
        let variable = self.rng.usize(..self.workload.variables);
        match task {
            Task::Log(line) => self.log.push((thread, line)),
            Task::Transact => self.transact(thread),
            Task::WriteBack(variable, value) => {
                self.memory[variable] = value;
                self.unwritten -= 1;
            }
            Task::PlainRead => {
                self.tasks[thread]
                    .push_back(Task::Log(Line::Read(variable, self.memory[variable])));
            }
            Task::PlainWrite => {
                self.memory[variable] = self.fresh_value();
                self.tasks[thread]
                    .push_back(Task::Log(Line::Write(variable, self.memory[variable])));
            }
        }
    }

    fn plan(&mut self, thread: usize) {
        if self.log.len() >= self.workload.operations {
            return;
        }
        let writes = match self.workload.values {
            Values::Bank => 0,
            Values::Counter => 2,
            Values::Distinct | Values::Flags => 50,
        };
        if self.rng.u8(..100) < self.workload.transactions && thread >= self.workload.plain_threads
        {
            self.tasks[thread].extend([Task::Log(Line::Start), Task::Transact]);
        } else if self.rng.u8(..100) < writes {
            self.tasks[thread].push_back(Task::PlainWrite);
        } else {
            self.tasks[thread].push_back(Task::PlainRead);
        }
    }

    fn fresh_value(&mut self) -> u64 {
        match self.workload.values {
            Values::Distinct => self.rng.u64(..),
            Values::Flags => self.rng.u64(..2),
            Values::Bank | Values::Counter => 0,
        }
    }

    fn transact(&mut self, thread: usize) {
        let amount = self.rng.u64(1..4);
        let changes = match self.workload.values {
            Values::Bank => vec![Some(amount), Some(amount.wrapping_neg())],
            Values::Counter => vec![Some(1)],
            Values::Distinct | Values::Flags => vec![None; self.rng.usize(..7)],
        };
        let (mut lines, mut buffer) = (Vec::new(), Vec::new());
        for change in changes {
            let variable = self.rng.usize(..self.workload.variables);
            let own = buffer.iter().rfind(|&&(it, _)| it == variable);
            let old = own.map_or(self.memory[variable], |&(_, value)| value);
            let reads = change.is_some() || self.rng.bool();
            if reads {
                lines.push(Line::Read(variable, old));
            }
            if change.is_some() || !reads {
                let new = change.map_or_else(|| self.fresh_value(), |it| old.wrapping_add(it));
                lines.push(Line::Write(variable, new));
                buffer.push((variable, new));
            }
        }
        if self.rng.u8(..100) < 15 {
            lines.push(Line::Abort);
        } else {
            lines.push(Line::Commit);
            // Only the last value of each word reaches memory.
            let words: std::collections::BTreeMap<usize, u64> = buffer.into_iter().collect();
            self.unwritten = words.len();
            self.tasks[thread].extend(
                words
                    .into_iter()
                    .map(|(at, value)| Task::WriteBack(at, value)),
            );
        }
        self.tasks[thread].extend(lines.into_iter().map(Task::Log));
    }

    /// The history, as it happened.
    pub fn history(&self) -> History {
        self.history_of(&self.log)
    }

    /// The history with one read changed to the value of a write to its variable that lies about
    /// `distance` lines later, or to a value that nobody wrote. Also that read's index.
    pub fn corrupted(&self, seed: u64, distance: Option<isize>) -> (History, usize) {
        let mut rng = Rng::with_seed(seed);
        let mut log = self.log.clone();
        loop {
            let at = rng.usize(log.len() / 2..log.len() * 3 / 4);
            let Line::Read(variable, right) = log[at].1 else {
                continue;
            };
            let other_value = |entry: &(usize, Line)| match entry.1 {
                Line::Write(it, value) if it == variable && value != right => Some(value),
                _ => None,
            };
            let wrong = match distance {
                None => Some(0xBAD_0BAD),
                Some(back @ ..0) => log[..at - back.unsigned_abs()]
                    .iter()
                    .rev()
                    .find_map(other_value),
                Some(ahead) => log[at + ahead.unsigned_abs()..]
                    .iter()
                    .find_map(other_value),
            };
            if let Some(wrong) = wrong {
                log[at].1 = Line::Read(variable, wrong);
                return (self.history_of(&log), at);
            }
        }
    }

    fn history_of(&self, log: &[(usize, Line)]) -> History {
        let name = |variable: usize| format!("w{:x}", 0x7f_12a0 + 8 * variable);
        let mut history = History::new();
        if self.workload.values == Values::Bank {
            for variable in 0..self.workload.variables {
                history.init(&name(variable), BALANCE).unwrap();
            }
        }
        for &(thread, line) in log {
            let thread = ["t1", "t2", "t3", "t4"][thread];
            let added = match line {
                Line::Start => history.start(thread),
                Line::Read(variable, value) => history.read(thread, &name(variable), value),
                Line::Write(variable, value) => history.write(thread, &name(variable), value),
                Line::Commit => history.commit(thread),
                Line::Abort => history.abort(thread),
            };
            added.unwrap();
        }
        history
    }
}
