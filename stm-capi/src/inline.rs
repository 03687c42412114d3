//! What the inline functions of the header know about the library.
//!
//! Compiled programs have this built in, so it is versioned. A release that changes either
//! structure adds a new one and keeps the old one shut: its `key` never matches and its gates
//! always have the lowest bit set, which sends old programs to the exported functions. Even then, an
//! inline read stores back the `cursor` that it has just loaded.

use crate::tm_word;
use jungle_stm::engine::Write;
use jungle_stm::raw::{self, Gates};
use std::mem::offset_of;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr};

/// Not for use by programs: a logged read.
#[repr(C)]
pub struct tm_read_v1 {
    /// The address of the word.
    pub address: tm_word,
}

/// Not for use by programs: a buffered write.
#[repr(C)]
pub struct tm_write_v1 {
    /// The address of the word.
    pub address: tm_word,
    /// Its new value.
    pub value: tm_word,
    /// 0 for the first write of a whole word.
    pub reserved: [tm_word; 2],
}

/// Not for use by programs: the state of the inline `tm_read` and `tm_write`, at a handle shifted
/// right by 16.
#[repr(C)]
pub struct tm_inline_v1 {
    /// The clock.
    pub clock: *const tm_word,
    /// The innermost handle xor the thread pointer, or 0 if the library must be called.
    pub key: tm_word,
    /// The value that the clock must hold.
    pub expected: tm_word,
    /// Where the next address that is read goes.
    pub cursor: *mut tm_read_v1,
    /// The end of the read log.
    pub limit: *mut tm_read_v1,
    /// The library's own.
    pub reserved: [tm_word; 3],
    /// The number of buffered writes.
    pub written: usize,
    /// How many there may be.
    pub room: usize,
    /// The buffered writes.
    pub writes: *mut tm_write_v1,
    /// A hash table of their positions plus `base` plus one.
    pub heads: *mut u32,
    /// The size of that table, less one.
    pub mask: tm_word,
    /// No word was written for which the table holds this or less.
    pub base: tm_word,
}

const _: () = {
    assert!(size_of::<tm_write_v1>() == size_of::<Write>());
    assert!(
        offset_of!(Write, address) == 0
            && offset_of!(Write, value) == offset_of!(tm_write_v1, value)
    );
    let declared = [
        offset_of!(tm_inline_v1, clock),
        offset_of!(tm_inline_v1, key),
        offset_of!(tm_inline_v1, expected),
        offset_of!(tm_inline_v1, cursor),
        offset_of!(tm_inline_v1, limit),
        offset_of!(tm_inline_v1, written),
        offset_of!(tm_inline_v1, room),
        offset_of!(tm_inline_v1, writes),
        offset_of!(tm_inline_v1, heads),
        offset_of!(tm_inline_v1, mask),
        offset_of!(tm_inline_v1, base),
    ];
    let mut field = 0;
    while field < declared.len() {
        assert!(
            declared[field] == raw::INLINE_LAYOUT[field],
            "the header's view of a transaction has drifted"
        );
        field += 1;
    }
};

/// Not for use by programs: words whose lowest bit sends an inline `nt_read` to the library.
#[repr(C)]
pub struct tm_gate_table_v1 {
    /// For a barrier that `TM_MODEL` keeps.
    pub barrier: *mut tm_word,
    /// For `nt_read` under the run-time model.
    pub read: *mut tm_word,
    /// For `nt_read_dep` under the run-time model.
    pub read_dep: *mut tm_word,
}

static SHUT: tm_word = 1;

/// Not for use by programs.
#[unsafe(no_mangle)]
pub static mut tm_gates_v1: tm_gate_table_v1 = tm_gate_table_v1 {
    barrier: (&raw const SHUT).cast_mut(),
    read: (&raw const SHUT).cast_mut(),
    read_dep: (&raw const SHUT).cast_mut(),
};

/// Points the gates at the runtime. They start shut, so the first inline read comes here.
pub(crate) fn open_gates() {
    fn follow(gates: Gates) {
        let entries = [
            // SAFETY: this only takes addresses.
            unsafe { (&raw mut tm_gates_v1.barrier, gates.barrier) },
            // SAFETY: as above.
            unsafe { (&raw mut tm_gates_v1.read, gates.read) },
            // SAFETY: as above.
            unsafe { (&raw mut tm_gates_v1.read_dep, gates.read_dep) },
        ];
        for (entry, gate) in entries {
            // Release pairs with the address dependency of the header's load.
            // SAFETY: the table is only ever accessed atomically, here and in the header.
            unsafe { AtomicPtr::from_ptr(entry) }.store(gate.as_ptr(), Release);
        }
    }
    // Relaxed: until the gates are open, reads are merely slower.
    static OPENED: AtomicBool = AtomicBool::new(false);
    if !OPENED.load(Relaxed) && !OPENED.swap(true, Relaxed) && raw::follow_gates(follow).is_err() {
        OPENED.store(false, Relaxed);
    }
}
