//! A change that the program makes to its mappings, as one non-transactional write.
//!
//! It may zero pages on which transactions rely, or leave them writable for a moment, so that other
//! threads' stores do not trap. So it counts as a write to all of those pages.

use super::table::{self, Leaf, State};
use crate::locks::Machine;
use crate::sys::PAGE;
use crate::write::Write;
use std::ops::Range;

/// It must be [ended](Self::end). Until then, its pages only go from guarded to sealed.
#[must_use]
pub struct Change {
    write: Write,
    pages: Range<usize>,
}

impl Change {
    pub fn begin(pages: Range<usize>) -> Self {
        let relied_on = || table::used(pages.clone()).filter(|(_, _, state)| state.is_relied_on());
        let machine = Machine::lock();
        let write = if relied_on().next().is_none() {
            Write::unannounced(machine)
        } else {
            // The turn comes first.
            drop(machine);
            Write::begin()
        };
        relied_on().for_each(|(page, ..)| write.own(page..page + PAGE));
        Self { write, pages }
    }

    pub fn machine(&self) -> &Machine {
        &self.write.machine
    }

    /// Turns the guarded pages into private memory, for a call that needs them so.
    pub fn seal(&self) {
        for (page, leaf) in table::guarded(self.pages.clone()) {
            super::release(self.machine(), leaf, page);
            leaf.slot(page).set_state(self.machine(), State::Sealed);
        }
    }

    /// Forgets the pages that are `gone`, and guards those that have become fit for it.
    pub fn end(mut self, gone: Range<usize>) {
        for (page, leaf, state) in table::used(self.pages.clone()) {
            if gone.contains(&page) {
                super::forget(self.machine(), page..page + PAGE);
            } else {
                reconsider(self.machine(), leaf, page, state);
            }
            if state.is_relied_on() {
                self.write.disown(page..page + PAGE);
            }
        }
        self.write.end(None);
    }
}

fn reconsider(machine: &Machine, leaf: &Leaf, page: usize, state: State) {
    if matches!(state, State::Sealed | State::Unfit) {
        super::classify(machine, leaf, page);
    }
    if state == State::Sealed && table::state(page) == State::Unfit {
        super::warn_unguardable(page);
    }
}
