//! The state of every page, in a directory of leaves that are mapped when first needed.

use crate::locks::Machine;
use crate::sys::{self, Apart, PAGE, pointer};
use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

/// The addresses that one leaf covers.
pub const SPAN: usize = 1 << 25;
pub const ADDRESS_LIMIT: usize = 1 << 47;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// No transaction relies on the page.
    Unused,
    /// It is read-only here, and writable at its alias.
    Guarded,
    /// It would be guarded if the program could write to it.
    Sealed,
    /// The kernel writes to it at any time: a stack, or a thread's own storage.
    Stack,
    /// It is shared, or writable and executable.
    Unfit,
    /// It is the guard's own.
    Own,
}

impl State {
    /// Whether a transaction may count on noticing every store to the page.
    #[inline]
    pub fn is_relied_on(self) -> bool {
        matches!(self, Self::Guarded | Self::Sealed)
    }
}

/// A page's state, how many calls of `tm_guard` cover it, and the last era of its use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    pub state: State,
    pub pins: usize,
    pub era: usize,
}

impl Entry {
    pub const MOST_PINS: usize = (1 << 21) - 1;

    #[inline]
    fn decode(raw: usize) -> Self {
        let state = match raw & 7 {
            0 => State::Unused,
            1 => State::Guarded,
            2 => State::Sealed,
            3 => State::Stack,
            4 => State::Unfit,
            _ => State::Own,
        };
        Self {
            state,
            pins: raw >> 3 & Self::MOST_PINS,
            era: raw >> 24,
        }
    }

    fn encode(self) -> usize {
        self.state as usize | self.pins << 3 | self.era << 24
    }
}

/// Holds an [`Entry`], which changes under the machine lock and is read at any time. SeqCst
/// throughout, for the order between a transaction's start, its use of a page, and the release.
pub struct Slot(AtomicUsize);

impl Slot {
    #[inline]
    pub fn get(&self) -> Entry {
        Entry::decode(self.0.load(SeqCst))
    }

    pub fn change(&self, _machine: &Machine, change: impl FnOnce(&mut Entry)) {
        let mut entry = self.get();
        change(&mut entry);
        self.0.store(entry.encode(), SeqCst);
    }

    pub fn clear(&self, _machine: &Machine) {
        self.0.store(0, SeqCst);
    }

    pub fn set_state(&self, machine: &Machine, state: State) {
        self.change(machine, |entry| entry.state = state);
    }
}

/// All but the slots changes under the machine lock, and is Relaxed.
pub struct Leaf {
    slots: [Slot; SPAN / PAGE],
    start: usize,
    next: *const Leaf,
    /// Shared memory that backs the guarded pages, at the same offsets, or 0.
    pub alias: AtomicUsize,
    /// Private memory in which pages are prepared for their release, or 0.
    pub staging: AtomicUsize,
    /// The alias for the child, during a `fork`.
    pub copy: AtomicUsize,
}

impl Leaf {
    pub fn span(&self) -> Range<usize> {
        self.start..self.start + SPAN
    }

    #[inline]
    pub fn slot(&self, address: usize) -> &Slot {
        &self.slots[address % SPAN / PAGE]
    }

    #[inline]
    pub fn alias_of(&self, address: usize) -> usize {
        self.alias.load(Relaxed) + address % SPAN
    }
}

struct Table {
    directory: AtomicPtr<AtomicPtr<Leaf>>,
    newest: AtomicPtr<Leaf>,
}

static TABLE: Apart<Table> = Apart(Table {
    directory: AtomicPtr::new(std::ptr::null_mut()),
    newest: AtomicPtr::new(std::ptr::null_mut()),
});

pub fn create() {
    let directory = map(ADDRESS_LIMIT / SPAN * size_of::<usize>(), libc::MAP_PRIVATE);
    // Release pairs with the Acquire in `directory_entry`.
    TABLE.directory.store(pointer(directory), Release);
}

#[inline]
fn directory_entry(address: usize) -> Option<&'static AtomicPtr<Leaf>> {
    let directory = TABLE.directory.load(Acquire);
    // SAFETY: the directory has an entry for each span below the limit, and is never unmapped.
    (!directory.is_null() && address < ADDRESS_LIMIT)
        .then(|| unsafe { &*directory.add(address / SPAN) })
}

#[inline]
pub fn leaf(address: usize) -> Option<&'static Leaf> {
    // SAFETY: leaves are never unmapped. Acquire pairs with the Release in `make_leaf`.
    unsafe { directory_entry(address)?.load(Acquire).as_ref() }
}

#[inline]
pub fn state(address: usize) -> State {
    leaf(address).map_or(State::Unused, |leaf| leaf.slot(address).get().state)
}

pub fn make_leaf(machine: &Machine, address: usize) -> Option<&'static Leaf> {
    let entry = directory_entry(address)?;
    if entry.load(Relaxed).is_null() {
        let start = map(size_of::<Leaf>(), libc::MAP_PRIVATE);
        let new = pointer::<Leaf>(start);
        // SAFETY: zeros are a valid leaf, and nobody else has this one yet.
        unsafe {
            ((*new).start, (*new).next) = (address / SPAN * SPAN, TABLE.newest.swap(new, Relaxed))
        };
        entry.store(new, Release);
        super::exempt(machine, start..start + size_of::<Leaf>(), State::Own);
    }
    leaf(address)
}

pub fn leaves(_machine: &Machine) -> impl Iterator<Item = &'static Leaf> {
    // SAFETY: leaves are never unmapped, and the lock orders the list.
    unsafe {
        std::iter::successors(TABLE.newest.load(Relaxed).as_ref(), |leaf| {
            leaf.next.as_ref()
        })
    }
}

/// The pages that hold any of these bytes and are not [`State::Unused`].
pub fn used(bytes: Range<usize>) -> impl Iterator<Item = (usize, &'static Leaf, State)> {
    let (start, end) = (sys::page_of(bytes.start), bytes.end.min(ADDRESS_LIMIT));
    let spans = if bytes.is_empty() {
        0..0
    } else {
        start / SPAN..end.div_ceil(SPAN)
    };
    spans
        .filter_map(|index| leaf(index * SPAN))
        .flat_map(move |leaf| {
            let pages = (start.max(leaf.start)..end.min(leaf.span().end)).step_by(PAGE);
            pages.map(move |page| (page, leaf, leaf.slot(page).get().state))
        })
        .filter(|&(_, _, state)| state != State::Unused)
}

/// The guarded pages that hold any of these bytes.
pub fn guarded(bytes: Range<usize>) -> impl Iterator<Item = (usize, &'static Leaf)> {
    used(bytes).filter_map(|(page, leaf, state)| (state == State::Guarded).then_some((page, leaf)))
}

/// Reserves zeroed memory that is `MAP_PRIVATE` or `MAP_SHARED`.
pub fn map(len: usize, sharing: libc::c_int) -> usize {
    super::checked(try_map(len, sharing))
}

pub fn try_map(len: usize, sharing: libc::c_int) -> isize {
    let flags = (sharing | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE) as usize;
    // SAFETY: a new anonymous mapping touches no existing memory.
    unsafe {
        sys::call(
            libc::SYS_mmap,
            [0, len, super::WRITABLE, flags, usize::MAX, 0],
        )
    }
}
