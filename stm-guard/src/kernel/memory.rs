//! Calls that change mappings. The program sees its memory as if it were not guarded.

use crate::locks::Machine;
use crate::pages::change::Change;
use crate::pages::{self, MOVE_TO, maps, table};
use crate::sys::{self, Args, PAGE, failure};
use libc::{MADV_DONTNEED, MADV_DONTNEED_LOCKED, MADV_FREE, SYS_mremap, c_int, c_long};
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
    // SAFETY: the caller's promise.
    let call = || unsafe { sys::call(libc::SYS_mmap, args) };
    if args[3] as c_int & libc::MAP_FIXED == 0 {
        return call();
    }
    let range = pages_at(args[0], args[1]);
    let change = Change::begin(range.clone());
    let result = call();
    change.end(if result < 0 { 0..0 } else { range });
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
pub unsafe fn advise(args: Args) -> isize {
    let range = pages_at(args[0], args[1]);
    match args[2] as c_int {
        // SAFETY: the caller's promise.
        MADV_DONTNEED | MADV_DONTNEED_LOCKED | MADV_FREE => return unsafe { discard(range, args) },
        libc::MADV_DONTFORK | libc::MADV_WIPEONFORK => {
            if let Some((page, _)) = table::guarded(range).next() {
                sys::stop(format_args!(
                    "the program hides the guarded page {page:#x} from fork, which the store guard does not support"
                ));
            }
        }
        _ => {}
    }
    // SAFETY: the caller's promise.
    unsafe { sys::call(libc::SYS_madvise, args) }
}

/// Shared memory would keep its contents, and does not know `MADV_FREE`.
unsafe fn discard(range: Range<usize>, mut args: Args) -> isize {
    let change = Change::begin(range.clone());
    for (page, leaf) in table::guarded(range) {
        pages::clear_alias(change.machine(), leaf, page);
        if args[2] as c_int == MADV_FREE {
            args[2] = MADV_DONTNEED as usize;
        }
    }
    // SAFETY: the caller's promise.
    let result = unsafe { sys::call(libc::SYS_madvise, args) };
    change.end(0..0);
    result
}

#[inline(never)]
pub unsafe fn protect(number: c_long, args: Args) -> isize {
    let change = Change::begin(pages_at(args[0], args[1]));
    change.seal();
    // SAFETY: the caller's promise.
    let result = unsafe { sys::call(number, args) };
    change.end(0..0);
    result
}

#[inline(never)]
pub unsafe fn remap(args: Args) -> isize {
    let old = pages_at(args[0], args[1]);
    let change = Change::begin(old.clone());
    change.seal();
    // SAFETY: the caller's promise.
    let result = unsafe {
        match sys::call(SYS_mremap, args) {
            error if error == failure(libc::EFAULT) && !old.is_empty() => {
                remap_in_pieces(old.clone(), args)
            }
            result => result,
        }
    };
    let gone = match usize::try_from(result).map(|start| pages_at(start, args[2])) {
        Err(_) => 0..0,
        Ok(new) if new.start == old.start => new.end..old.end,
        Ok(new) => {
            pages::forget(change.machine(), new);
            old
        }
    };
    change.end(gone);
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
