//! Calls that change mappings. The program sees its memory as if it were not guarded.

use crate::locks::Machine;
use crate::pages::table::{self, State};
use crate::pages::{self, MOVE_TO, maps};
use crate::sys::{self, Args, PAGE, failure};
use libc::{SYS_mremap, c_int, c_long};
use std::ops::Range;

/// The pages that a call means. There are none if it is going to refuse the address.
fn pages_at(start: usize, len: usize) -> Range<usize> {
    let end = start
        .checked_add(len)
        .and_then(|end| end.checked_next_multiple_of(PAGE));
    end.filter(|_| start.is_multiple_of(PAGE))
        .map_or(0..0, |end| start..end)
}

#[inline(never)]
pub unsafe fn map(args: Args) -> isize {
    let machine = (args[3] as c_int & libc::MAP_FIXED != 0).then(Machine::lock);
    // SAFETY: the caller's promise.
    let result = unsafe { sys::call(libc::SYS_mmap, args) };
    if let (Some(machine), 0..) = (machine, result) {
        pages::forget(&machine, pages_at(args[0], args[1]));
    }
    result
}

#[inline(never)]
pub unsafe fn unmap(number: c_long, args: Args) -> isize {
    let machine = Machine::lock();
    let range = match number {
        libc::SYS_shmdt => maps::find(args[0]).map_or(0..0, |mapping| mapping.range),
        _ => pages_at(args[0], args[1]),
    };
    // SAFETY: the caller's promise.
    let result = unsafe { sys::call(number, args) };
    if result == 0 {
        pages::forget(&machine, range);
    }
    result
}

#[inline(never)]
pub unsafe fn set_break(args: Args) -> isize {
    let machine = Machine::lock();
    // SAFETY: the caller's promise. The first call only asks.
    let (old, new) = unsafe {
        (
            sys::call(libc::SYS_brk, [0]),
            sys::call(libc::SYS_brk, args),
        )
    };
    pages::forget(
        &machine,
        (new as usize).next_multiple_of(PAGE)..(old as usize).next_multiple_of(PAGE),
    );
    new
}

#[inline(never)]
pub unsafe fn advise(mut args: Args) -> isize {
    let (machine, range) = (Machine::lock(), pages_at(args[0], args[1]));
    let discards = matches!(args[2] as c_int, libc::MADV_DONTNEED | libc::MADV_FREE);
    for (page, leaf) in table::guarded(range) {
        if discards {
            // Shared memory would keep its contents, and does not know `MADV_FREE`.
            pages::clear_alias(&machine, leaf, page);
            args[2] = libc::MADV_DONTNEED as usize;
        } else if matches!(
            args[2] as c_int,
            libc::MADV_DONTFORK | libc::MADV_WIPEONFORK
        ) {
            sys::stop(format_args!(
                "the program hides the guarded page {page:#x} from fork, which the store guard does not support"
            ));
        }
    }
    // SAFETY: the caller's promise.
    unsafe { sys::call(libc::SYS_madvise, args) }
}

#[inline(never)]
pub unsafe fn protect(number: c_long, args: Args) -> isize {
    let (machine, range) = (Machine::lock(), pages_at(args[0], args[1]));
    let access = args[2] as c_int & (libc::PROT_WRITE | libc::PROT_EXEC);
    // SAFETY: the caller's promise, which covers each part of the range.
    let apply = |part: Range<usize>| unsafe {
        sys::call(number, [part.start, part.len(), args[2], args[3]])
    };
    if range.is_empty() || access != libc::PROT_WRITE {
        seal(&machine, range.clone());
        // SAFETY: the caller's promise.
        let result = unsafe { sys::call(number, args) };
        if result != 0 || access & libc::PROT_WRITE != 0 {
            unseal(&machine, range);
        }
        return result;
    }
    // The pages that transactions rely on must not be writable even for a moment.
    let mut done = range.start;
    for (page, leaf, state) in table::used(range.clone()) {
        if matches!(state, State::Guarded | State::Sealed) {
            if let error @ ..0 = apply(done..page) {
                return error;
            }
            if state == State::Sealed {
                pages::protect(&machine, leaf, page);
            }
            done = page + PAGE;
        }
    }
    apply(done..range.end)
}

/// Turns guarded pages into private memory for a call that needs them so.
fn seal(machine: &Machine, range: Range<usize>) {
    for (page, leaf) in table::guarded(range) {
        pages::release(machine, leaf, page);
        leaf.slot(page).set_state(machine, State::Sealed);
    }
}

/// Guards the sealed pages that are writable.
fn unseal(machine: &Machine, range: Range<usize>) {
    for (page, leaf, _) in table::used(range).filter(|&(_, _, state)| state == State::Sealed) {
        pages::classify(machine, leaf, page);
        if table::state(page) == State::Exempt {
            pages::warn_unguardable(page);
        }
    }
}

#[inline(never)]
pub unsafe fn remap(args: Args) -> isize {
    let (machine, old) = (Machine::lock(), pages_at(args[0], args[1]));
    seal(&machine, old.clone());
    // SAFETY: the caller's promise.
    let result = unsafe {
        match sys::call(SYS_mremap, args) {
            error if error == failure(libc::EFAULT) && !old.is_empty() => {
                remap_in_pieces(old.clone(), args)
            }
            result => result,
        }
    };
    if let Ok(start) = usize::try_from(result) {
        let new = pages_at(start, args[2]);
        if start == old.start {
            pages::forget(&machine, new.end..old.end);
        } else {
            pages::forget(&machine, old.clone());
            pages::forget(&machine, new);
        }
    }
    unseal(&machine, old);
    result
}

/// Linux resizes only one mapping, and guarding has left this memory in several.
unsafe fn remap_in_pieces(old: Range<usize>, [_, _, len, flags, target, _]: Args) -> isize {
    let end = old
        .end
        .min(old.start.saturating_add(len).next_multiple_of(PAGE));
    let piece_at = |at: usize| maps::find(at).map(|mapping| at..mapping.range.end.min(end));
    let pieces = || {
        std::iter::successors(piece_at(old.start), |piece| {
            (piece.end < end).then(|| piece_at(piece.end))?
        })
    };
    let Some(last) = pieces().last().filter(|last| last.end == end) else {
        return failure(libc::EFAULT);
    };
    let last_len = len - (last.start - old.start);
    let may_move = libc::MREMAP_MAYMOVE as usize;
    // SAFETY: the caller's promise. The pieces go where the whole would have gone.
    unsafe {
        if flags & !may_move == 0 {
            match sys::call(SYS_mremap, [last.start, last.len(), last_len, 0]) {
                0.. => return old.start as isize,
                error if flags == 0 => return error,
                _ => {}
            }
        }
        let start = match flags & libc::MREMAP_FIXED as usize {
            0 => table::try_map(len, libc::MAP_PRIVATE),
            _ => target as isize,
        };
        if start < 0 {
            return start;
        }
        for piece in pieces() {
            let new_len = if piece.end == end {
                last_len
            } else {
                piece.len()
            };
            let to = start as usize + (piece.start - old.start);
            pages::checked(sys::call(
                SYS_mremap,
                [piece.start, piece.len(), new_len, flags | MOVE_TO, to],
            ));
        }
        start
    }
}
