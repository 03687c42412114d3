//! Guarding and releasing pages.
//!
//! To guard a page, its contents move to shared memory, which is then mapped twice: read-only in
//! the page's place, and writable as its alias. Releasing it puts private memory back.
//!
//! Time is cut into eras. A transaction stamps each page that it uses with the current one. A page
//! is released by a store that finds its stamp old, and older than every running transaction.

pub mod change;
pub mod maps;
pub mod pins;
pub mod table;

use crate::locks::Machine;
use crate::sys::{self, Apart, PAGE, Warning, local, page_of, pointer};
use crate::write::{Write, host};
use jungle_stm::engine::{Platform, Protocol};
use jungle_stm::hardware::os::now;
use std::ops::Range;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use table::{Leaf, SPAN, State};

pub const READ_ONLY: usize = libc::PROT_READ as usize;
pub const WRITABLE: usize = (libc::PROT_READ | libc::PROT_WRITE) as usize;
pub const MOVE_TO: usize = (libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED) as usize;

/// The shortest era in nanoseconds. Only trapped stores end one.
const ERA_LENGTH: u64 = 10_000_000;

/// The current era, which is SeqCst as the [slots](table::Slot) are, and when it began.
static ERA: Apart<(AtomicUsize, AtomicU64)> = Apart((AtomicUsize::new(0), AtomicU64::new(0)));

#[inline]
pub fn era() -> usize {
    ERA.0.0.load(SeqCst)
}

/// The result of a change to the mappings that the guard cannot do without.
pub fn checked(result: isize) -> usize {
    usize::try_from(result).unwrap_or_else(|_| {
        sys::stop(format_args!(
            "the store guard cannot map or protect a page (errno {})\n  \
             each run of guarded pages is a mapping: raise vm.max_map_count or the memory limit",
            -result
        ))
    })
}

/// Sets the protection of pages whose state the caller manages.
pub fn set_protection(_machine: &Machine, pages: Range<usize>, protection: usize) {
    // SAFETY: the pages stay readable, and a store that traps meanwhile waits for the lock.
    checked(unsafe { sys::call(libc::SYS_mprotect, [pages.start, pages.len(), protection]) });
}

/// Reserves private memory for the guard. A doomed transaction may still hold a stale pointer to
/// these addresses, so they are marked.
pub fn map_own(machine: &Machine, len: usize) -> usize {
    let start = table::map(len, libc::MAP_PRIVATE);
    exempt(machine, start..start + len, State::Own);
    start
}

/// Keeps a page guarded until the calling thread's transaction ends.
#[inline]
pub fn touch(word: usize) {
    let is_current = table::leaf(word).is_some_and(|leaf| {
        let entry = leaf.slot(word).get();
        entry.state.is_relied_on() && entry.era == era()
    });
    if !is_current {
        touch_slowly(word);
    }
}

#[cold]
fn touch_slowly(word: usize) {
    let own = [local().stack.get(), local().thread_storage.get()];
    if own.iter().any(|&(start, end)| (start..end).contains(&word)) {
        return;
    }
    match table::state(word) {
        State::Unfit | State::Own => {}
        State::Stack => sys::warn(
            Warning::Stack,
            format_args!(
                "a transaction uses {word:#x}, on another thread's stack, which cannot be guarded\n  \
                 plain stores to it are not isolated: keep such data in a global or on the heap"
            ),
        ),
        _ if claim(&Machine::lock(), page_of(word)) == State::Unfit => warn_unguardable(word),
        _ => {}
    }
}

fn warn_unguardable(address: usize) {
    if maps::find(address).is_some_and(|mapping| mapping.is_writable) {
        sys::warn(
            Warning::Unguardable,
            format_args!(
                "a transaction uses {address:#x}, in shared or executable memory, which cannot be guarded\n  \
                 plain stores to it are not isolated: keep such data in a global or on the heap"
            ),
        );
    }
}

/// Stamps a page and guards it if it can be. Returns its state, which is `Unused` if it is unmapped.
pub fn claim(machine: &Machine, page: usize) -> State {
    let Some(leaf) = table::make_leaf(machine, page) else {
        return State::Unused;
    };
    let slot = leaf.slot(page);
    slot.change(machine, |entry| entry.era = era());
    if slot.get().state == State::Unused {
        classify(machine, leaf, page);
    }
    slot.get().state
}

/// Gives a page that is not guarded the state that its mapping calls for.
fn classify(machine: &Machine, leaf: &Leaf, page: usize) {
    let state = match maps::find(page) {
        None => State::Unused,
        Some(mapping) if mapping.is_main_stack() => State::Stack,
        Some(mapping) if mapping.is_shared => State::Unfit,
        Some(mapping) if !mapping.is_writable => State::Sealed,
        Some(mapping) if mapping.is_executable => State::Unfit,
        Some(_) => return protect(machine, leaf, page),
    };
    leaf.slot(page).set_state(machine, state);
}

/// Guards a page of private memory.
fn protect(machine: &Machine, leaf: &Leaf, page: usize) {
    // A trapped store needs the page's records, and could not report that there are none.
    if host().records().platform().make_record(page).is_err() {
        checked(sys::failure(libc::ENOMEM));
    }
    if leaf.alias.load(Relaxed) == 0 {
        leaf.alias
            .store(table::map(SPAN, libc::MAP_SHARED), Relaxed);
    }
    set_protection(machine, page..page + PAGE, READ_ONLY);
    // SAFETY: the page is readable and now constant, and its alias is unused.
    unsafe { copy_page(leaf.alias_of(page), page) };
    show_alias(machine, leaf, page..page + PAGE);
    leaf.slot(page).set_state(machine, State::Guarded);
}

/// Maps the alias of these pages in their place. It is writable for a moment, so either no
/// transaction relies on the pages yet, or this is part of a write to them.
pub fn show_alias(machine: &Machine, leaf: &Leaf, pages: Range<usize>) {
    let args = [
        leaf.alias_of(pages.start),
        0,
        pages.len(),
        MOVE_TO,
        pages.start,
    ];
    // SAFETY: an old size of 0 maps shared memory a second time. It holds what the pages held.
    checked(unsafe { sys::call(libc::SYS_mremap, args) });
    set_protection(machine, pages, READ_ONLY);
}

/// # Safety
///
/// Both are whole pages, and nothing else writes to either.
pub unsafe fn copy_page(to: usize, from: usize) {
    // SAFETY: the caller's promise.
    unsafe { pointer::<u8>(to).copy_from_nonoverlapping(pointer(from), PAGE) };
}

/// Replaces a guarded page by writable private memory. The caller sets its new state.
fn release(machine: &Machine, leaf: &Leaf, page: usize) {
    if leaf.staging.load(Relaxed) == 0 {
        leaf.staging.store(map_own(machine, SPAN), Relaxed);
    }
    // Neighbours that come from neighbouring places of one mapping merge into one again.
    let staged = leaf.staging.load(Relaxed) + page % SPAN;
    let flags = MOVE_TO | libc::MREMAP_DONTUNMAP as usize;
    // SAFETY: the lock keeps the page constant until its copy has taken its place.
    unsafe {
        copy_page(staged, page);
        checked(sys::call(
            libc::SYS_mremap,
            [staged, PAGE, PAGE, flags, page],
        ));
    }
    clear_alias(machine, leaf, page);
}

/// Frees the memory behind a page's alias, which then reads as zeros.
pub fn clear_alias(_machine: &Machine, leaf: &Leaf, page: usize) {
    let alias = leaf.alias_of(page);
    // SAFETY: the alias is the guard's own, and the caller is done with its contents.
    unsafe {
        // Linux refuses this after `mlockall`.
        if sys::call(libc::SYS_madvise, [alias, PAGE, libc::MADV_REMOVE as usize]) != 0 {
            pointer::<u8>(alias).write_bytes(0, PAGE);
        }
    }
}

/// Releases a guarded page if transactions have stopped using it, and returns whether it did.
pub fn release_if_idle(write: &Write, leaf: &Leaf, page: usize) -> bool {
    let (era, began) = &*ERA;
    let time = now();
    // Relaxed: the machine lock covers this.
    if time - began.load(Relaxed) > ERA_LENGTH {
        began.store(time, Relaxed);
        era.fetch_add(1, SeqCst);
    }
    let (slot, host) = (leaf.slot(page), host());
    let entry = slot.get();
    // A transaction that is about to use the page finds the stamp old, and so waits for the lock.
    let is_idle = entry.pins == 0
        && entry.era + 2 <= era.load(SeqCst)
        && write.has_commit_lock()
        && !host.runs_since(entry.era)
        && !host.records().is_watched();
    if is_idle {
        slot.clear(&write.machine);
        release(&write.machine, leaf, page);
    }
    is_idle
}

/// Gives the pages of these bytes a state in which they are never guarded.
pub fn exempt(machine: &Machine, bytes: Range<usize>, state: State) {
    for page in (page_of(bytes.start)..bytes.end).step_by(PAGE) {
        let Some(leaf) = table::make_leaf(machine, page) else {
            return;
        };
        match leaf.slot(page).get().state {
            old if old == state => continue,
            State::Guarded => release(machine, leaf, page),
            _ => {}
        }
        leaf.slot(page).set_state(machine, state);
    }
}

/// Forgets pages that were unmapped.
pub fn forget(machine: &Machine, bytes: Range<usize>) {
    for (page, leaf, state) in table::used(bytes) {
        if state == State::Guarded {
            clear_alias(machine, leaf, page);
        }
        leaf.slot(page).clear(machine);
    }
}
