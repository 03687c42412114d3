//! Counts the calls of `tm_guard` that cover each page.
//!
//! A page without pins is released at once, unless the guard `finds_pages` by itself: then a
//! transaction may still rely on it.

use super::table::{self, Entry, State};
use crate::locks::Machine;
use crate::sys::PAGE;
use crate::write::host;
use jungle_stm::{ConfigError, Error};
use std::ops::Range;

/// Pins all of these pages or none.
pub fn add(range: Range<usize>, finds_pages: bool) -> Result<(), ConfigError> {
    let machine = Machine::lock();
    for page in range.clone().step_by(PAGE) {
        if let Some((kind, reason)) = obstacle(&machine, page) {
            take_one(&machine, range.start..page, finds_pages);
            // The message allocates.
            drop(machine);
            let message = format!(
                "the page at {page:#x} cannot be guarded: {reason}\n  keep the data in a global or on the heap"
            );
            return Err(ConfigError::new(kind, message));
        }
        table::leaf(page).inspect(|leaf| leaf.slot(page).change(&machine, |entry| entry.pins += 1));
    }
    Ok(())
}

/// Unpins all of these pages or none.
pub fn remove(range: Range<usize>, finds_pages: bool) -> Result<(), ConfigError> {
    let machine = Machine::lock();
    let unpinned = range.clone().step_by(PAGE).find(|&page| pins(page) == 0);
    if unpinned.is_none() {
        take_one(&machine, range, finds_pages);
    }
    drop(machine);
    unpinned.map_or(Ok(()), |page| Err(not_guarded(page)))
}

pub fn not_guarded(page: usize) -> ConfigError {
    let message = format!("the page at {page:#x} was not guarded by tm_guard");
    ConfigError::new(Error::BadRange, message)
}

/// Guards a page, or says why it cannot be pinned.
fn obstacle(machine: &Machine, page: usize) -> Option<(Error, &'static str)> {
    let state = if host().holds(page) {
        State::Own
    } else {
        super::claim(machine, page)
    };
    match state {
        State::Unused => Some((Error::BadRange, "it is not mapped")),
        State::Stack => Some((
            Error::Unsupported,
            "it holds a stack or thread-local storage",
        )),
        State::Unfit | State::Own => Some((
            Error::Unsupported,
            "it is shared, executable or Jungle's own",
        )),
        _ if pins(page) == Entry::MOST_PINS => {
            Some((Error::BadRange, "it was guarded too many times"))
        }
        State::Guarded | State::Sealed => None,
    }
}

fn pins(page: usize) -> usize {
    table::leaf(page).map_or(0, |leaf| leaf.slot(page).get().pins)
}

fn take_one(machine: &Machine, range: Range<usize>, finds_pages: bool) {
    for (page, leaf, state) in table::used(range) {
        leaf.slot(page).change(machine, |entry| entry.pins -= 1);
        if !finds_pages && pins(page) == 0 && state.is_relied_on() {
            if state == State::Guarded {
                super::release(machine, leaf, page);
            }
            leaf.slot(page).set_state(machine, State::Unused);
        }
    }
}
