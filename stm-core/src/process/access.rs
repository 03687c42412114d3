//! Transactional reads and writes of words, parts of words and byte ranges.
//!
//! A bad argument changes nothing, and the transaction can go on. Any other failure sticks, so a
//! transaction that ignores it cannot commit half of its work.

use super::address;
use super::handle::Handle;
use super::transaction::Transaction;
use crate::Result;
use crate::engine::{Bytes, Protocol, WORD, pieces, store};

#[allow(clippy::missing_safety_doc)] // See the `raw` module.
impl Handle {
    /// Reads a word.
    #[inline(always)]
    pub unsafe fn read(self, address: *const usize) -> Result<usize> {
        // SAFETY: the caller's promise.
        unsafe { self.read_part(address.cast(), WORD) }
    }

    /// Writes a word.
    #[inline(always)]
    pub unsafe fn write(self, address: *mut usize, value: usize) -> Result<()> {
        // SAFETY: the caller's promise.
        unsafe { self.write_part(address.cast(), WORD, value) }
    }

    /// Reads an aligned unsigned integer of 1, 2, 4 or 8 bytes.
    #[inline(always)]
    pub unsafe fn read_part(self, address: *const u8, size: usize) -> Result<usize> {
        // SAFETY: the caller's promise.
        unsafe {
            match self.try_read_part(address, size) {
                Some(value) => Ok(value),
                None => self.read_part_slowly(address, size),
            }
        }
    }

    /// The inline part of [`read_part`](Self::read_part), which changes nothing if it fails.
    #[inline(always)]
    unsafe fn try_read_part(self, address: *const u8, size: usize) -> Option<usize> {
        let (thread, piece) = (self.fast()?, address::part(address, size).ok()?);
        // SAFETY: this is the thread, no user code runs, and the address comes with a promise.
        let word = unsafe { thread.transaction().try_read(piece.word, piece.bytes()) }?;
        Some(address::extract(piece, word))
    }

    #[inline(never)]
    unsafe fn read_part_slowly(self, address: *const u8, size: usize) -> Result<usize> {
        self.with(|transaction| {
            let piece = address::part(address, size)?;
            // SAFETY: the caller's promise.
            Ok(address::extract(piece, unsafe {
                transaction.read(piece.word, piece.bytes())
            }?))
        })
    }

    /// Writes the low `size` bytes of `value` as an aligned integer of 1, 2, 4 or 8 bytes.
    #[inline(always)]
    pub unsafe fn write_part(self, address: *mut u8, size: usize, value: usize) -> Result<()> {
        // SAFETY: the caller's promise.
        unsafe {
            match self.try_write_part(address, size, value) {
                true => Ok(()),
                false => self.write_part_slowly(address, size, value),
            }
        }
    }

    /// The inline part of [`write_part`](Self::write_part), which changes nothing if it fails.
    #[inline(always)]
    unsafe fn try_write_part(self, address: *mut u8, size: usize, value: usize) -> bool {
        let (Some(thread), Ok(piece)) = (self.fast(), address::part(address, size)) else {
            return false;
        };
        let value = address::insert(piece, value);
        // SAFETY: this is the thread, no user code runs, and the address comes with a promise.
        unsafe {
            thread
                .transaction()
                .try_write(piece.word, value, piece.bytes())
        }
    }

    #[inline(never)]
    unsafe fn write_part_slowly(self, address: *mut u8, size: usize, value: usize) -> Result<()> {
        self.with(|transaction| {
            let piece = address::part(address, size)?;
            // SAFETY: the caller's promise.
            unsafe { transaction.write(piece.word, address::insert(piece, value), piece.bytes()) }
        })
    }

    /// Reads bytes at any alignment into `target`, which is the caller's own memory.
    #[inline]
    pub unsafe fn read_bytes(self, address: *const u8, target: &mut [u8]) -> Result<()> {
        self.with(|transaction| {
            for piece in pieces(address::bytes(address, target.len())?, target.len()) {
                // SAFETY: the caller's promise. A word lies on one page with any of its bytes.
                let word = unsafe {
                    match transaction
                        .tx
                        .has_fast_path()
                        .then(|| transaction.try_read(piece.word, piece.bytes()))
                    {
                        Some(Some(word)) => word,
                        _ => transaction.read(piece.word, piece.bytes())?,
                    }
                };
                piece.scatter(word, target);
            }
            transaction.tx.status()
        })
    }

    /// Writes bytes at any alignment.
    #[inline]
    pub unsafe fn write_bytes(self, address: *mut u8, source: &[u8]) -> Result<()> {
        self.with(|transaction| {
            for piece in pieces(address::bytes(address, source.len())?, source.len()) {
                let value = piece.gather(source);
                // SAFETY: the caller's promise.
                unsafe {
                    if !(transaction.tx.has_fast_path()
                        && transaction.try_write(piece.word, value, piece.bytes()))
                    {
                        transaction.write(piece.word, value, piece.bytes())?;
                    }
                }
            }
            transaction.tx.status()
        })
    }
}

impl Transaction {
    /// A word of which these bytes are as the transaction sees them. It is on the fast path.
    #[inline(always)]
    unsafe fn try_read(&mut self, word: usize, bytes: Bytes) -> Option<usize> {
        match self.tx.writes.find(word) {
            Some(own) if own.bytes().covers(bytes) => Some(own.value),
            Some(own) if own.bytes().0 & bytes.0 != 0 => None,
            // SAFETY: the caller's promise.
            _ => unsafe { self.runtime.records.try_load(&mut self.tx, word) },
        }
    }

    /// Makes a write that needs no search. The transaction is on the fast path.
    #[inline(always)]
    unsafe fn try_write(&mut self, word: usize, value: usize, bytes: Bytes) -> bool {
        if !self.heap.may_hold(word) {
            return self.tx.try_write(word, value, bytes);
        }
        // An abort frees the block, so the outermost level needs no old value.
        let is_direct = self.frames.is_empty()
            && self.heap.is_in_newest_block(word)
            && self.runtime.records.guard().is_none();
        if is_direct {
            // SAFETY: the caller's promise.
            unsafe { store(self.runtime.records.platform(), word, value, bytes) };
        }
        is_direct
    }

    #[inline]
    unsafe fn read(&mut self, word: usize, bytes: Bytes) -> Result<usize> {
        // SAFETY: the caller's promise.
        unsafe {
            match self.mode {
                0 => self.tx.read(&self.runtime.records, word, bytes),
                _ => self.read_in_other_mode(word, bytes),
            }
        }
    }

    #[cold]
    unsafe fn read_in_other_mode(&mut self, word: usize, bytes: Bytes) -> Result<usize> {
        self.tx.status()?;
        if let Some(guard) = self.guard()
            && self.heap.find(word).is_none()
        {
            guard.touch(word);
        }
        // SAFETY: the caller's promise.
        unsafe {
            if !self.is_recording()
                || self.heap.find(word).is_some()
                || !self.runtime.recorder.touch(self.runtime, word)
            {
                let result = self.tx.read(self.engine(), word, bytes);
                self.keep_visible();
                return result;
            }
            // A history speaks of whole words.
            let result = self.tx.read(self.engine(), word, Bytes::ALL);
            self.keep_visible();
            result.inspect(|&value| self.trace.read(word, value))
        }
    }

    #[inline]
    unsafe fn write(&mut self, word: usize, value: usize, bytes: Bytes) -> Result<()> {
        let block = self.heap.find(word);
        if block.is_none() && self.tx.has_fast_path() && self.tx.writes.try_push(word, value, bytes)
        {
            return Ok(());
        }
        // SAFETY: the caller's promise.
        unsafe {
            if self.is_recording() && block.is_none() {
                self.trace_write(word, value, bytes)?;
            }
            if block.is_some() || self.tx.is_serial() {
                self.tx.status()?;
                let mark = self
                    .frames
                    .last()
                    .map(|frame| frame.heap)
                    .unwrap_or_default();
                let stored = self
                    .heap
                    .store(self.runtime, mark, block, word, value, bytes);
                return stored.map_err(|error| self.tx.fail_with(error));
            }
            match self.mode {
                0 => self.tx.write(&self.runtime.records, word, value, bytes),
                _ => {
                    self.guard().inspect(|guard| guard.touch(word));
                    self.tx.write(self.engine(), word, value, bytes)
                }
            }?;
            // The log may have grown.
            self.tx.writes.allow_inline(self.heap.blocks().is_empty());
            Ok(())
        }
    }

    #[cold]
    unsafe fn trace_write(&mut self, word: usize, value: usize, bytes: Bytes) -> Result<()> {
        self.tx.status()?;
        // SAFETY: the caller's promise.
        unsafe {
            if self.runtime.recorder.touch(self.runtime, word) {
                let rest = if bytes == Bytes::ALL {
                    0
                } else {
                    self.read(word, Bytes::ALL)?
                };
                self.trace.write(word, bytes.merge(value, rest));
            }
        }
        Ok(())
    }
}
