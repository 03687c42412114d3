//! Non-transactional accesses, under the run-time engine and model.
#![allow(clippy::missing_safety_doc)] // See the `raw` module.

use super::address;
use super::runtime::Runtime;
use super::settings::{GLOBAL_LOCK, RECORDING};
use super::thread::Thread;
use crate::engine::{Activity, Bytes, Platform, Protocol, Update, WORD, pieces, words};
use crate::{ReadKind, Result};
use std::sync::atomic::Ordering::SeqCst;

/// Reads a word, with the barrier if the model needs it. Inside the thread's own transaction, this
/// reads the committed value.
#[inline]
pub unsafe fn nt_read(address: *const usize) -> Result<usize> {
    // SAFETY: the caller's promise.
    unsafe { read(address::word(address)?, ReadKind::Independent, false) }
}

/// As [`nt_read`], for an address that came from an earlier non-transactional read.
#[inline]
pub unsafe fn nt_read_dep(address: *const usize) -> Result<usize> {
    // SAFETY: the caller's promise.
    unsafe { read(address::word(address)?, ReadKind::Dependent, false) }
}

/// Reads a word with its barrier, whatever the run-time model.
#[inline]
pub unsafe fn nt_read_ordered(address: *const usize, kind: ReadKind) -> Result<usize> {
    // SAFETY: the caller's promise.
    unsafe { read(address::word(address)?, kind, true) }
}

/// Reads an aligned unsigned integer of 1, 2, 4 or 8 bytes. It has the barrier under every model,
/// so it serves for dependent reads too, and in code built for any model.
pub unsafe fn nt_read_part(address: *const u8, size: usize) -> Result<usize> {
    let piece = address::part(address, size)?;
    // SAFETY: the caller's promise. A word lies on one page with any of its bytes.
    Ok(address::extract(piece, unsafe {
        read(piece.word, ReadKind::Dependent, true)
    }?))
}

/// Reads bytes at any alignment: one word after the other, each with its barrier. For a snapshot
/// of several words, use a transaction.
pub unsafe fn nt_read_bytes(address: *const u8, target: &mut [u8]) -> Result<()> {
    for piece in pieces(address::bytes(address, target.len())?, target.len()) {
        // SAFETY: the caller's promise. A word lies on one page with any of its bytes.
        piece.scatter(
            unsafe { read(piece.word, ReadKind::Dependent, true) }?,
            target,
        );
    }
    Ok(())
}

#[inline]
unsafe fn read(word: usize, kind: ReadKind, always_barrier: bool) -> Result<usize> {
    let runtime = Runtime::get()?;
    let barrier = (always_barrier || runtime.settings.keeps_barrier(kind)).then(|| {
        // A signal handler must not wait for a commit that it may have interrupted. No model orders
        // a read that lies inside another operation of its thread, so the lesser barrier will do.
        let is_inside = Thread::peek(runtime).is_some_and(|thread| !thread.is_idle());
        if is_inside {
            ReadKind::Independent
        } else {
            kind
        }
    });
    let mode = runtime.settings.mode();
    // SAFETY: the caller's promise.
    unsafe {
        if mode & RECORDING != 0 {
            return read_and_record(runtime, mode, word, kind, barrier);
        }
        Ok(load(runtime, mode, word, barrier))
    }
}

#[inline]
unsafe fn load(runtime: &Runtime, mode: usize, word: usize, barrier: Option<ReadKind>) -> usize {
    let thread = || Thread::peek(runtime).map_or(0, |thread| thread.peer.id());
    // SAFETY: the caller's promise. SeqCst: under `sgla` a model keeps its order without a barrier.
    unsafe {
        match barrier {
            None => runtime.records.platform().word(word).load(SeqCst),
            Some(kind) if mode & GLOBAL_LOCK == 0 => runtime.records.nt_read(thread(), word, kind),
            Some(kind) => runtime.global_lock.nt_read(thread(), word, kind),
        }
    }
}

#[cold]
unsafe fn read_and_record(
    runtime: &Runtime,
    mode: usize,
    word: usize,
    kind: ReadKind,
    barrier: Option<ReadKind>,
) -> Result<usize> {
    // SAFETY: the caller's promise.
    unsafe {
        let recorded = active(|thread| {
            let mode = thread.active_mode(Activity::IN_NT_ACCESS);
            let is_traced = mode & RECORDING != 0 && runtime.recorder.touch(runtime, word);
            let value = load(runtime, mode, word, barrier);
            if is_traced {
                runtime
                    .recorder
                    .nt_read(thread.peer.id(), word, value, kind);
            }
            Ok(value)
        });
        // A history has no place for a non-transactional read inside a transaction.
        recorded.or_else(|_| Ok(load(runtime, mode, word, barrier)))
    }
}

/// Runs a non-transactional access with the thread marked as active.
#[inline(always)]
pub(super) fn active<R>(access: impl FnOnce(&'static Thread) -> Result<R>) -> Result<R> {
    let thread = Thread::get()?;
    thread.enter(Activity::IN_NT_ACCESS)?;
    // Pairs with the heavy fence in `Settings::change`.
    thread.runtime.records.platform().light_fence();
    let result = access(thread);
    thread.leave();
    result
}

/// Writes a word. Fails inside the thread's own transaction, as all updates here do.
#[inline(always)]
pub unsafe fn nt_write(address: *mut usize, value: usize) -> Result<()> {
    // SAFETY: the caller's promise.
    unsafe {
        match try_nt_write(address, value) {
            true => Ok(()),
            false => nt_write_in_general(address, value),
        }
    }
}

/// The rest of [`nt_write`].
#[doc(hidden)]
#[inline]
pub unsafe fn nt_write_in_general(address: *mut usize, value: usize) -> Result<()> {
    // SAFETY: the caller's promise.
    unsafe { update_in_general(address::word(address)?, Update::Store(value, Bytes::ALL)) }
        .map(drop)
}

/// Writes the low `size` bytes of `value` as an aligned integer of 1, 2, 4 or 8 bytes.
#[inline]
pub unsafe fn nt_write_part(address: *mut u8, size: usize, value: usize) -> Result<()> {
    let piece = address::part(address, size)?;
    // SAFETY: the caller's promise.
    unsafe {
        update(
            piece.word,
            Update::Store(address::insert(piece, value), piece.bytes()),
        )
    }
    .map(drop)
}

/// Writes a word and returns its old value, in one step.
#[inline]
pub unsafe fn nt_swap(address: *mut usize, value: usize) -> Result<usize> {
    // SAFETY: the caller's promise.
    unsafe { update(address::word(address)?, Update::Swap(value)) }
}

/// Writes `new` if the word holds `expected`, in one step. Returns the old value either way.
#[inline]
pub unsafe fn nt_cas(address: *mut usize, expected: usize, new: usize) -> Result<usize> {
    // SAFETY: the caller's promise.
    unsafe {
        update(
            address::word(address)?,
            Update::CompareExchange { expected, new },
        )
    }
}

/// Adds to a word, wrapping around, and returns its old value, in one step.
#[inline]
pub unsafe fn nt_fetch_add(address: *mut usize, delta: usize) -> Result<usize> {
    // SAFETY: the caller's promise.
    unsafe { update(address::word(address)?, Update::Add(delta)) }
}

/// Writes bytes at any alignment, as one write: no transaction sees only some of them.
pub unsafe fn nt_write_bytes(address: *mut u8, source: &[u8]) -> Result<()> {
    let (start, runtime) = (address::bytes(address, source.len())?, Runtime::get()?);
    let mut store_all = || {
        for piece in pieces(start, source.len()) {
            // SAFETY: the caller's promise.
            unsafe {
                runtime
                    .records
                    .store_past_guard(piece.word, piece.gather(source), piece.bytes())
            };
        }
    };
    // SAFETY: the caller's promise.
    unsafe { nt_exclusive(address, source.len(), &mut store_all) }
}

/// Runs `store`, which changes only these bytes, as one non-transactional write. It must be brief,
/// and must neither panic nor use Jungle.
pub unsafe fn nt_exclusive(address: *mut u8, len: usize, store: &mut dyn FnMut()) -> Result<()> {
    let range = address::covering(address::bytes(address, len)?, len);
    active(|thread| {
        let (runtime, mode) = (thread.runtime, thread.active_mode(Activity::IN_NT_ACCESS));
        let engine = runtime.engine(mode & GLOBAL_LOCK != 0);
        // SAFETY: the caller's promise.
        unsafe {
            if mode & RECORDING == 0 {
                return engine.nt_exclusive(thread.peer, range, store);
            }
            let traced: Vec<_> = words(range.clone())
                .filter(|&word| runtime.recorder.touch(runtime, word))
                .collect();
            let mut values = Vec::with_capacity(traced.len());
            engine.nt_exclusive(thread.peer, range, &mut || {
                store();
                values.extend(traced.iter().map(|&word| load(runtime, mode, word, None)));
            })?;
            std::iter::zip(traced, values)
                .for_each(|(word, value)| runtime.recorder.nt_write(thread.peer.id(), word, value));
        }
        Ok(())
    })
}

#[inline(always)]
unsafe fn update(word: usize, update: Update) -> Result<usize> {
    // SAFETY: the caller's promise.
    unsafe { try_update(word, update).map_or_else(|| update_in_general(word, update), Ok) }
}

/// The inline part of [`nt_write`], which changes nothing if it fails.
#[doc(hidden)]
#[inline(always)]
pub unsafe fn try_nt_write(address: *mut usize, value: usize) -> bool {
    // SAFETY: the caller's promise.
    address::is_valid(address.addr(), WORD)
        && unsafe {
            try_update(
                address.expose_provenance(),
                Update::Store(value, Bytes::ALL),
            )
        }
        .is_some()
}

/// Makes the update if the clock is open.
#[inline(always)]
unsafe fn try_update(word: usize, update: Update) -> Option<usize> {
    let thread = Thread::existing()?;
    let runtime = thread.runtime;
    // This includes the light fence: the clock only opens where that is a compiler fence.
    thread.enter(Activity::WRITING_FREELY).ok()?;
    // SAFETY: the caller's promise, and the lines around this one.
    let old = (runtime.settings.mode() == 0)
        .then(|| unsafe { runtime.records.try_update_openly(word, update) });
    thread.leave();
    old.flatten()
}

#[inline(always)]
unsafe fn update_in_general(word: usize, update: Update) -> Result<usize> {
    // SAFETY: the caller's promise.
    active(
        #[inline(always)]
        |thread| unsafe {
            match thread.runtime.settings.mode() {
                0 => thread.runtime.records.nt_update(thread.peer, word, update),
                GLOBAL_LOCK => thread
                    .runtime
                    .global_lock
                    .nt_update(thread.peer, word, update),
                _ => update_in_other_mode(thread, word, update),
            }
        },
    )
}

#[inline(never)]
unsafe fn update_in_other_mode(thread: &Thread, word: usize, update: Update) -> Result<usize> {
    let runtime = thread.runtime;
    // SAFETY: the caller's promise.
    unsafe {
        let mode = thread.active_mode(Activity::IN_NT_ACCESS);
        let engine = runtime.engine(mode & GLOBAL_LOCK != 0);
        if mode & RECORDING == 0 || !runtime.recorder.touch(runtime, word) {
            return engine.nt_update(thread.peer, word, update);
        }
        let mut old = 0;
        match update {
            // A history speaks of whole words, so it needs the other bytes as they were.
            Update::Store(_, bytes) if bytes != Bytes::ALL => {
                engine.nt_exclusive(thread.peer, word..word + WORD, &mut || {
                    old = runtime.records.platform().update(word, update)
                })?;
            }
            _ => old = engine.nt_update(thread.peer, word, update)?,
        }
        if !matches!(update, Update::Store(..)) {
            runtime
                .recorder
                .nt_read(thread.peer.id(), word, old, ReadKind::Independent);
        }
        if let Some(new) = update.applied_to(old) {
            runtime.recorder.nt_write(thread.peer.id(), word, new);
        }
        Ok(old)
    }
}
