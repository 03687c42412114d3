//! Whether runs are strongly progressive and obstruction-free, as Guerraoui and Kapalka define them.
//!
//! A non-transactional write counts as a transaction of one operation, which never aborts.

use super::machine::Machine;
use super::schedule;
use crate::litmus::cursor::Kind;
use crate::litmus::findings::{Progress, Witness};

/// One attempt at a transaction. Its variables are the addresses of their words.
struct Attempt {
    thread: usize,
    first: usize,
    last: usize,
    accessed: Vec<usize>,
    written: Vec<usize>,
    was_forced_to_abort: bool,
}

impl Attempt {
    /// The words on which the two conflict.
    fn conflicts<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = usize> {
        let overlap =
            self.thread != other.thread && self.first <= other.last && other.first <= self.last;
        self.accessed.iter().copied().filter(move |word| {
            let is_written = self.written.contains(word) || other.written.contains(word);
            overlap && is_written && other.accessed.contains(word)
        })
    }
}

fn attempts(machine: &Machine) -> Vec<Attempt> {
    let instance = machine.instance();
    let mut attempts: Vec<Attempt> = Vec::new();
    for (event, &(first, last)) in std::iter::zip(&machine.events, &machine.spans) {
        if event.kind == Kind::Start || (event.kind == Kind::Write && !event.is_transactional) {
            attempts.push(Attempt {
                thread: event.thread,
                first,
                last,
                accessed: Vec::new(),
                written: Vec::new(),
                was_forced_to_abort: false,
            });
        } else if !event.is_transactional {
            continue;
        }
        let Some(attempt) = attempts.iter_mut().rfind(|a| a.thread == event.thread) else {
            continue;
        };
        attempt.last = last;
        attempt.was_forced_to_abort = event.kind == Kind::Conflict;
        // An access that ended in a conflict was made too, though it returned no value.
        let code = &instance.program.threads[event.thread].code;
        if let Some((variable, is_write)) = code[event.at].access() {
            let word = instance.place(variable).word;
            attempt.accessed.push(word);
            attempt.written.extend(is_write.then_some(word));
        }
    }
    attempts
}

/// Whether the attempts that conflicts connect to this one were all forced to abort, though they
/// conflict on one word at most.
fn lost_needlessly(attempts: &[Attempt], index: usize) -> bool {
    let (mut group, mut words) = (vec![index], Vec::new());
    let mut next = 0;
    while let Some(&member) = group.get(next) {
        if !attempts[member].was_forced_to_abort {
            return false;
        }
        for (other, attempt) in attempts.iter().enumerate() {
            for word in attempts[member].conflicts(attempt) {
                words.push(word);
                if !group.contains(&other) {
                    group.push(other);
                }
            }
        }
        next += 1;
    }
    words.iter().all(|&word| word == words[0])
}

/// Adds what this run shows to `progress`, which keeps the first witness against each property.
pub fn observe(progress: &mut Progress, machine: &Machine) {
    let program = machine.instance().program;
    let witness = |last_step: usize, cause: String| Witness {
        cause,
        schedule: schedule::print(program, &machine.steps[..=last_step]),
    };
    if progress.not_obstruction_free.is_none() {
        progress.not_obstruction_free = obstruction(machine).map(|(at, why)| witness(at, why));
    }
    if machine.events.iter().all(|e| e.kind != Kind::Conflict) {
        return;
    }
    let attempts = attempts(machine);
    for (index, attempt) in attempts.iter().enumerate() {
        if !attempt.was_forced_to_abort {
            continue;
        }
        let thread = &program.threads[attempt.thread].name;
        if progress.not_strongly_progressive.is_none() && lost_needlessly(&attempts, index) {
            let cause = format!(
                "{thread}'s transaction was aborted, with all that it conflicts with, over at \
                 most one word"
            );
            progress.not_strongly_progressive = Some(witness(attempt.last, cause));
        }
        let steps = &machine.steps[attempt.first..=attempt.last];
        if progress.not_obstruction_free.is_none()
            && steps.iter().all(|s| s.thread == attempt.thread)
        {
            let cause = format!("{thread}'s transaction was aborted while it ran alone");
            progress.not_obstruction_free = Some(witness(attempt.last, cause));
        }
    }
}

/// The first step after which a transaction cannot go on by itself, and why.
fn obstruction(machine: &Machine) -> Option<(usize, String)> {
    let steps = &machine.steps;
    let (position, wait) = steps.iter().enumerate().find_map(|(position, step)| {
        let wait = step.then_waits.filter(|wait| !wait.is_sleep)?;
        step.in_transaction.then_some((position, wait))
    })?;
    let holder = steps[..position]
        .iter()
        .rfind(|step| step.access.word == wait.word && step.access.changes())?;
    let threads = &machine.instance().program.threads;
    let (waiter, holder) = (
        &threads[steps[position].thread].name,
        &threads[holder.thread].name,
    );
    let (word, _) = schedule::word_name(machine, wait.word);
    let cause = format!(
        "if {holder} stops while it holds {word}, {waiter}'s transaction waits for ever, though it \
         runs alone"
    );
    Some((position, cause))
}
