//! The handler for stores that trap.
//!
//! It [decodes](decode) the instruction and [replays](replay) it on the alias. Whatever it cannot
//! replay it [steps](step) with the page open, which needs no decoding.

pub mod decode;
pub mod replay;
pub mod step;

use crate::context::Context;
use crate::locks::Machine;
use crate::pages::table::{self, State};
use crate::pages::{self, maps};
use crate::sys::{self, PAGE, page_of};
use crate::write::Write;
use crate::{report, signals};
use libc::{REG_ERR, REG_RIP, REG_RSP, c_int, siginfo_t};
use std::sync::atomic::Ordering::Relaxed;

const SEGV_ACCERR: c_int = 2;

/// The bit of a page fault's error code that says it was a write.
const WRITE_FAULT: usize = 2;

/// Runs with all signals blocked but the guard's own.
pub extern "C-unwind" fn on_fault(signal: c_int, info: &mut siginfo_t, context: &mut Context) {
    let is_store = info.si_code == SEGV_ACCERR && context[REG_ERR] & WRITE_FAULT != 0;
    // SAFETY: a fault comes with an address.
    if is_store && carry_out(unsafe { info.si_addr() }.addr(), context) {
        return;
    }
    if info.si_code > 0 {
        step::finish(context);
        if context.fail_copy() {
            return;
        }
    }
    if info.si_code == libc::SI_KERNEL {
        check_stack(context[REG_RSP]);
    }
    signals::pass_on(signal, info, context);
}

/// Returns false if the fault is not the guard's doing.
#[inline(never)]
fn carry_out(address: usize, context: &mut Context) -> bool {
    let (Some(leaf), page) = (table::leaf(address), page_of(address)) else {
        return false;
    };
    if table::state(page) != State::Guarded {
        // The page may be on its way in or out.
        let _machine = Machine::lock();
        if table::state(page) != State::Guarded {
            return leaf.alias.load(Relaxed) != 0
                && maps::find(page).is_some_and(|mapping| mapping.is_writable);
        }
    }
    if step::extend(page) {
        return true;
    }
    let store = decode::store_at(context, address);
    let write = Write::begin();
    if table::state(page) != State::Guarded || pages::release_if_idle(&write, leaf, page) {
        write.end(None);
        return true;
    }
    report::count(
        &write.machine,
        if context.is_in_copy() {
            report::KERNEL
        } else {
            context[REG_RIP]
        },
    );
    match store.and_then(|store| replay::run(&write, &store, context)) {
        Some(written) => write.end(Some(written)),
        None => step::begin(write, page, context),
    }
    true
}

/// The kernel reports a signal frame that it could not push as a fault without an address.
fn check_stack(pointer: usize) {
    if table::guarded(pointer.saturating_sub(PAGE)..pointer)
        .next()
        .is_some()
    {
        sys::stop(format_args!(
            "a stack that the program made itself, at {pointer:#x}, shares a page with data that \
             transactions use\n  give the stack pages of its own, and keep shared data off it"
        ));
    }
}
