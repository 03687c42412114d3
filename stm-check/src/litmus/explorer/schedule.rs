//! Schedules as text, such as `p1:3,p2:5`, and the listing of a run's steps.

use std::rc::Rc;

use super::machine::{Machine, Setup, Step};
use super::search::MAX_RUN_STEPS;
use crate::litmus::LitmusError;
use crate::litmus::program::Program;
use crate::text::{format_value, quote};

/// Each thread with the number of steps that it took in a row.
pub fn print(program: &Program, steps: &[Step]) -> String {
    let turns = steps.chunk_by(|a, b| a.thread == b.thread);
    let turn =
        |steps: &[Step]| format!("{}:{}", program.threads[steps[0].thread].name, steps.len());
    turns.map(turn).collect::<Vec<_>>().join(",")
}

/// Follows a schedule, and then lets the threads finish one after the other.
pub fn follow(setup: &Rc<Setup>, schedule: &str) -> Result<Machine, LitmusError> {
    let mut machine = Machine::new(setup);
    for turn in schedule.split(',').map(str::trim) {
        let (name, count) = turn.split_once(':').unwrap_or((turn, "1"));
        let thread = setup.program.threads.iter().position(|t| t.name == name);
        let (Some(thread), Ok(count)) = (thread, count.parse::<usize>()) else {
            return Err(LitmusError(format!(
                "{} in the schedule is not a thread of the program and a number of steps\n  \
                 a schedule looks like p1:3,p2:5",
                quote(turn)
            )));
        };
        for _ in 0..count {
            if machine.enabled & 1 << thread == 0 || machine.steps.len() == MAX_RUN_STEPS {
                return Err(LitmusError(format!(
                    "{} cannot take step {} of the schedule: it has finished or is waiting\n  \
                     a schedule fits only the program, settings and release that printed it",
                    quote(name),
                    machine.steps.len() + 1
                )));
            }
            machine.step(thread);
        }
    }
    machine.finish(MAX_RUN_STEPS);
    Ok(machine)
}

/// The name of a word, and whether it is one of the program's.
pub fn word_name(machine: &Machine, id: u32) -> (String, bool) {
    let instance = machine.instance();
    let (mut variables, mut records) = (Vec::new(), Vec::new());
    for (index, variable) in instance.program.variables.iter().enumerate() {
        let place = instance.place(index);
        if instance.word(place).id == id {
            variables.push(variable.name.as_str());
        }
        let record = jungle_stm::engine::Platform::record(instance.engine.platform(), place.word);
        if record.is_some_and(|record| record.id == id) {
            records.push(variable.name.as_str());
        }
    }
    let named = instance.engine.named_words();
    let name = match named.iter().find(|(_, word)| word.id == id) {
        Some((name, _)) => (*name).to_owned(),
        None if !variables.is_empty() => variables.join("+"),
        None if !records.is_empty() => format!("the record of {}", records.join("+")),
        None => format!("engine word {id}"),
    };
    (name, variables.len() == 1)
}

/// A line for each step of the run.
pub fn listing(machine: &Machine) -> Vec<String> {
    let program = machine.instance().program;
    let line = |step: &Step| {
        let (access, thread) = (step.access, &program.threads[step.thread].name);
        let (word, is_variable) = word_name(machine, access.word);
        let show = |value: usize| match is_variable {
            true => format_value(value as u64),
            false => format!("{value:#x}"),
        };
        let mut line = format!(
            "{thread} {} {word}: {}",
            access.verb,
            show(access.before.value)
        );
        if access.changes() {
            line += &format!(" -> {}", show(access.after.value));
        }
        let notes = [
            (step.starts_transaction, " (starts a transaction)"),
            (step.ends_transaction, " (ends its transaction)"),
            (step.then_waits.is_some(), " (then waits)"),
        ];
        line.extend(notes.iter().filter(|note| note.0).map(|note| note.1));
        line
    };
    machine.steps.iter().map(line).collect()
}
