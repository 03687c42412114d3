//! Whether a program is violation-free, as Abadi, Birrell, Harris and Isard define it.
//!
//! It is, if under the strong semantics (sequential consistency, with each transaction as one step)
//! no transaction is ever about to access a variable that another thread is about to access outside
//! a transaction, with one of the two a write. This is a property of the program, not of an engine.

use rustc_hash::FxHashSet;

use super::Program;
use super::cursor::{Cursor, Event, Kind};
use super::findings::Separation;

/// The memory that the search may fill with states, in words.
const MAX_WORDS: usize = 10_000_000;

#[derive(Clone, PartialEq, Eq, Hash)]
struct State {
    cursors: Vec<Cursor>,
    memory: Vec<u64>,
}

pub(super) fn decide(program: &Program) -> Separation {
    let start = State {
        cursors: Cursor::all(program),
        memory: program.initial_memory(),
    };
    let cursor_words = program.threads.iter().map(|t| 16 + 2 * t.registers.len());
    let max_states = MAX_WORDS / (start.memory.len() + cursor_words.sum::<usize>());
    let (mut seen, mut open) = (FxHashSet::default(), vec![start]);
    while let Some(mut state) = open.pop() {
        let cursors = state.cursors.iter_mut();
        let pending: Vec<Event> = cursors.filter_map(|cursor| cursor.next(program)).collect();
        if !seen.insert(state.clone()) {
            continue;
        }
        if seen.len() > max_states {
            return Separation::Unknown;
        }
        for event in &pending {
            let mut next = state.clone();
            match advance(program, &mut next, event.thread, &pending) {
                Ok(true) => open.push(next),
                Ok(false) => {}
                Err(cause) => return Separation::Violating(cause),
            }
        }
    }
    Separation::ViolationFree
}

/// Lets a thread make one access or one whole transaction. Returns false if that has to retry.
fn advance(
    program: &Program,
    state: &mut State,
    thread: usize,
    pending: &[Event],
) -> Result<bool, String> {
    let (cursor, before) = (&mut state.cursors[thread], state.memory.clone());
    while let Some(mut event) = cursor.next(program) {
        if let Some(other) = pending.iter().find(|other| collide(&event, other)) {
            return Err(describe(program, &event, other));
        }
        match event.kind {
            Kind::Read => event.value = state.memory[event.variable],
            Kind::Write => state.memory[event.variable] = event.value,
            Kind::Abort => state.memory.clone_from(&before),
            Kind::Retry | Kind::Conflict => return Ok(false),
            Kind::Start | Kind::Commit => {}
        }
        cursor.apply(program, &event);
        if !event.is_transactional || event.kind.ends_transaction() {
            break;
        }
    }
    Ok(true)
}

fn collide(inside: &Event, outside: &Event) -> bool {
    let conflict = matches!(
        (inside.kind, outside.kind),
        (Kind::Write, Kind::Read | Kind::Write) | (Kind::Read, Kind::Write)
    );
    conflict
        && inside.is_transactional
        && !outside.is_transactional
        && inside.variable == outside.variable
}

fn describe(program: &Program, inside: &Event, outside: &Event) -> String {
    let [inside_text, outside_text] = [inside, outside].map(|event| {
        let verb = match event.kind {
            Kind::Read => "read",
            _ => "write",
        };
        let variable = &program.variables[event.variable].name;
        format!(
            "{} can {verb} {variable}",
            program.threads[event.thread].name
        )
    });
    format!("{inside_text} in a transaction while {outside_text} outside one")
}
