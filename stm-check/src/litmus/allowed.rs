//! The outcomes that a model allows, whatever the engine.
//!
//! Each thread is run by itself with every value that its reads could return. Each combination of
//! such paths is a history, and the checker says whether the model allows it.

use std::collections::BTreeSet;

use super::cursor::{Cursor, Event, Kind};
use super::program::{Column, Expression, Instruction, Operator};
use super::run::Run;
use super::{Litmus, Program};
use crate::{Checker, Outcome};

/// The work after which the search gives up, in operations interpreted.
const BUDGET: u64 = 30_000_000;
/// What judging or storing an operation costs, in the same unit.
const JUDGING: u64 = 20;

type Path = Vec<Event>;

struct OutOfBudget;

struct Search<'a> {
    program: &'a Program,
    checker: Checker<'a>,
    /// Whether a write can make its variable read as something else on the way.
    has_junk: bool,
    allowed: BTreeSet<Vec<u64>>,
    is_complete: bool,
    budget: u64,
}

/// The allowed outcomes, which include `known`, and whether those are all.
pub(super) fn outcomes(
    program: &Program,
    litmus: &Litmus,
    known: BTreeSet<Vec<u64>>,
) -> (BTreeSet<Vec<u64>>, bool) {
    let mut search = Search {
        program,
        checker: Checker::new(litmus.against, litmus.guarantee),
        has_junk: !litmus.against.transform(1).is_empty(),
        allowed: known,
        is_complete: true,
        budget: BUDGET,
    };
    let paths = search.all_paths();
    let finished = paths.and_then(|paths| search.combine(&paths, &mut Vec::new()));
    (search.allowed, search.is_complete && finished.is_ok())
}

/// For each variable, its initial value and the constants that the condition compares its reads
/// with: those may come from junk or out of thin air.
fn first_values(program: &Program) -> Vec<BTreeSet<u64>> {
    let initial = program.variables.iter().map(|v| [v.initial_value()].into());
    let mut values: Vec<BTreeSet<u64>> = initial.collect();
    let mut add = |column: usize, constant: u64| {
        let Column::Register { thread, register } = program.columns[column] else {
            return;
        };
        for instruction in &program.threads[thread].code {
            if let Instruction::Read {
                access,
                register: target,
                ..
            } = instruction
                && *target == register
            {
                values[access.variable].insert(program.variables[access.variable].cut(constant));
            }
        }
    };
    if let Some(condition) = &program.condition {
        condition.expression.visit(&mut |part| {
            if let Expression::Binary(Operator::Equal, operands) = part
                && let [Expression::Name(column), Expression::Constant(constant)]
                | [Expression::Constant(constant), Expression::Name(column)] = **operands
            {
                add(column, constant);
            }
        });
    }
    values
}

fn writes<'a>(events: impl IntoIterator<Item = &'a Event>) -> impl Iterator<Item = &'a Event> {
    events.into_iter().filter(|event| event.kind == Kind::Write)
}

impl Search<'_> {
    fn spend(&mut self, work: u64) -> Result<(), OutOfBudget> {
        self.budget = self.budget.checked_sub(work).ok_or(OutOfBudget)?;
        Ok(())
    }

    /// The paths of each thread. A value passes through each write at most once on its way.
    fn all_paths(&mut self) -> Result<Vec<Vec<Path>>, OutOfBudget> {
        let code = self.program.threads.iter().flat_map(|thread| &thread.code);
        let mut rounds = code.filter(|i| matches!(i, Instruction::Write(..))).count();
        let mut values = first_values(self.program);
        loop {
            let cursors = Cursor::all(self.program).into_iter();
            let paths = cursors.map(|cursor| self.paths(cursor, &values));
            let paths = paths.collect::<Result<Vec<_>, _>>()?;
            let mut has_grown = false;
            for write in writes(paths.iter().flatten().flatten()) {
                has_grown |= values[write.variable].insert(write.value);
            }
            if !has_grown || rounds == 0 {
                return Ok(paths);
            }
            rounds -= 1;
        }
    }

    /// Every way in which a thread can reach its end without a `retry`.
    fn paths(&mut self, start: Cursor, values: &[BTreeSet<u64>]) -> Result<Vec<Path>, OutOfBudget> {
        let (mut finished, mut open) = (Vec::new(), vec![(start, Path::new())]);
        while let Some((mut cursor, path)) = open.pop() {
            let Some(event) = cursor.next(self.program) else {
                self.spend(JUDGING * path.len() as u64)?;
                finished.push(path);
                continue;
            };
            let choices = match event.kind {
                Kind::Retry => Vec::new(),
                Kind::Read => values[event.variable].iter().copied().collect(),
                _ => vec![event.value],
            };
            for value in choices {
                self.spend(1 + path.len() as u64)?;
                let (event, mut cursor) = (Event { value, ..event }, cursor.clone());
                cursor.apply(self.program, &event);
                open.push((cursor, [&path[..], &[event]].concat()));
            }
        }
        Ok(finished)
    }

    fn combine<'p>(
        &mut self,
        paths: &'p [Vec<Path>],
        chosen: &mut Vec<&'p Path>,
    ) -> Result<(), OutOfBudget> {
        let Some(choices) = paths.get(chosen.len()) else {
            return self.consider(chosen);
        };
        for path in choices {
            chosen.push(path);
            self.combine(paths, chosen)?;
            chosen.pop();
        }
        Ok(())
    }

    fn consider(&mut self, chosen: &[&Path]) -> Result<(), OutOfBudget> {
        let events: Vec<Event> = chosen.iter().copied().flatten().copied().collect();
        self.spend(1 + events.len() as u64)?;
        let variables = &self.program.variables;
        let has_source = |read: &Event| {
            let supplies = |write: &Event| {
                write.variable == read.variable && (write.value == read.value || self.has_junk)
            };
            read.value == variables[read.variable].initial_value() || writes(&events).any(supplies)
        };
        if !events
            .iter()
            .filter(|e| e.kind == Kind::Read)
            .all(has_source)
        {
            return Ok(());
        }
        let mut memory = self.program.initial_memory();
        let observed: Vec<usize> = self.program.observed().collect();
        self.choose_final_values(chosen, &events, &observed, &mut memory)
    }

    fn choose_final_values(
        &mut self,
        chosen: &[&Path],
        events: &[Event],
        open: &[usize],
        memory: &mut [u64],
    ) -> Result<(), OutOfBudget> {
        let Some((&variable, rest)) = open.split_first() else {
            return self.try_outcome(chosen, events, memory);
        };
        let written = writes(events).filter(|write| write.variable == variable);
        let mut values: BTreeSet<u64> = written.map(|write| write.value).collect();
        values.insert(self.program.variables[variable].initial_value());
        for value in values {
            memory[variable] = value;
            self.choose_final_values(chosen, events, rest, memory)?;
        }
        Ok(())
    }

    /// Allows the outcome if the paths keep the guarantee in some real-time order.
    ///
    /// The orders that ask least have all first transactions start before any ends, and all last
    /// ones end after all have started. They differ in when threads go from one to the next.
    fn try_outcome(
        &mut self,
        chosen: &[&Path],
        events: &[Event],
        memory: &[u64],
    ) -> Result<(), OutOfBudget> {
        self.spend(1 + events.len() as u64)?;
        let run = Run {
            program: self.program,
            events,
            memory: Some(memory),
        };
        let Some(outcome) = run.outcome().filter(|new| !self.allowed.contains(new)) else {
            return Ok(());
        };
        let (mut order, mut rests) = (Vec::new(), Vec::new());
        for path in chosen {
            let (first, rest) = split_after_start(path).unwrap_or((&[], path));
            order.extend(first);
            rests.push(rest);
        }
        if self.holds_in_some_order(&order, &rests, memory)? {
            self.allowed.insert(outcome);
        }
        Ok(())
    }

    fn holds_in_some_order(
        &mut self,
        order: &[Event],
        rests: &[&[Event]],
        memory: &[u64],
    ) -> Result<bool, OutOfBudget> {
        let mut is_last = true;
        for (thread, rest) in rests.iter().enumerate() {
            if let Some((next, rest)) = split_after_start(rest) {
                let mut rests = rests.to_vec();
                (rests[thread], is_last) = (rest, false);
                if self.holds_in_some_order(&[order, next].concat(), &rests, memory)? {
                    return Ok(true);
                }
            }
        }
        if !is_last {
            return Ok(false);
        }
        let events = [order, &rests.concat()].concat();
        self.spend(JUDGING * events.len() as u64)?;
        let run = Run {
            program: self.program,
            events: &events,
            memory: Some(memory),
        };
        let verdict = self.checker.decide(&run.history());
        self.is_complete &= verdict != Outcome::Undecided;
        Ok(verdict == Outcome::Holds)
    }
}

fn split_after_start(events: &[Event]) -> Option<(&[Event], &[Event])> {
    let start = events.iter().position(|event| event.kind == Kind::Start)?;
    Some(events.split_at(start + 1))
}
