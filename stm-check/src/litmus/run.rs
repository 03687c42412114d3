//! One run of a program, as a history and as an outcome.

use super::cursor::{Cursor, Event, Kind};
use super::program::{Column, MAX_READS, OBSERVER, Program};
use crate::History;
use crate::history::HistoryError;
use crate::model::Dependency;

#[derive(Clone, Copy)]
pub(super) struct Run<'a> {
    pub program: &'a Program,
    /// In real-time order.
    pub events: &'a [Event],
    /// The final value of each variable, unless the run was cut short.
    pub memory: Option<&'a [u64]>,
}

impl Run<'_> {
    /// The value of each column, unless a thread did not finish.
    pub fn outcome(&self) -> Option<Vec<u64>> {
        let (program, memory) = (self.program, self.memory?);
        let mut cursors = Cursor::all(program);
        for event in self.events {
            cursors[event.thread].next(program);
            cursors[event.thread].apply(program, event);
        }
        if cursors.iter_mut().any(|c| c.next(program).is_some()) {
            return None;
        }
        let value = |column: &Column| match *column {
            Column::Register { thread, register } => cursors[thread].values[register],
            Column::Variable(variable) => memory[variable],
        };
        Some(program.columns.iter().map(value).collect())
    }

    /// Replaces `key` by all that a verdict depends on: each thread's operations, which
    /// transactions ended before which others started, and the observed final values.
    pub fn write_key(&self, key: &mut Vec<u64>) {
        key.clear();
        for thread in 0..self.program.threads.len() {
            let mut ended = [0; super::MAX_THREADS];
            for event in self.events {
                ended[event.thread] += u64::from(event.kind.ends_transaction());
                if event.thread != thread {
                    continue;
                }
                key.push((event.at << 16 | thread << 8 | event.kind as usize) as u64);
                match event.kind {
                    Kind::Start => key.extend(&ended[..self.program.threads.len()]),
                    Kind::Read => key.push(event.value),
                    _ => {}
                }
            }
        }
        if let Some(memory) = self.memory {
            key.extend(self.program.observed().map(|variable| memory[variable]));
        }
    }

    pub fn history(&self) -> History {
        let mut history = History::new();
        self.build(&mut history)
            .and_then(|()| self.observe(&mut history))
            .expect("the reader of programs admits only what a history can hold");
        history
    }

    fn build(&self, history: &mut History) -> Result<(), HistoryError> {
        let program = self.program;
        for variable in program.variables.iter().filter(|v| v.initial.is_some()) {
            history.init(&variable.name, variable.initial_value())?;
        }
        // For each thread, the latest operation of each of its reads.
        let mut reads = vec![[0; MAX_READS as usize]; program.threads.len()];
        for event in self.events {
            let thread = &program.threads[event.thread].name;
            let variable = || &program.variables[event.variable].name;
            let operation = match event.kind {
                Kind::Start => history.start(thread),
                Kind::Read => history.read(thread, variable(), event.value),
                Kind::Write => history.write(thread, variable(), event.value),
                Kind::Commit => history.commit(thread),
                Kind::Abort | Kind::Retry | Kind::Conflict => history.abort(thread),
            }?;
            let reads = &mut reads[event.thread];
            for number in members(event.data) {
                history.depend(operation, reads[number], Dependency::Data)?;
            }
            for number in members(event.control & !event.data) {
                history.depend(operation, reads[number], Dependency::Control)?;
            }
            members(event.read).for_each(|number| reads[number] = operation);
        }
        Ok(())
    }

    /// Adds a transaction that reads the observed variables. Only transactions are ordered by real
    /// time, so a thread that ends outside one first gets an empty one, which stands for its exit.
    fn observe(&self, history: &mut History) -> Result<(), HistoryError> {
        let program = self.program;
        let Some(memory) = self.memory.filter(|_| program.observed().next().is_some()) else {
            return Ok(());
        };
        for (index, thread) in program.threads.iter().enumerate() {
            let last = self.events.iter().rfind(|event| event.thread == index);
            if last.is_some_and(|event| !event.is_transactional) {
                history.start(&thread.name)?;
                history.commit(&thread.name)?;
            }
        }
        history.start(OBSERVER)?;
        for variable in program.observed() {
            let name = &program.variables[variable].name;
            history.read(OBSERVER, name, memory[variable])?;
        }
        history.commit(OBSERVER).map(drop)
    }
}

/// The positions of the bits that are set.
pub(super) fn members(mut set: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        lowest
    })
}
