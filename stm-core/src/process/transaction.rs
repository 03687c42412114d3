//! A thread's transaction in a real program: an engine's [`Tx`], and what begins and ends with it.

mod end;

use super::heap::{Heap, HeapMark};
use super::pacer::{Advice, Pace};
use super::private::Ranges;
use super::reclaim::Reclaimer;
use super::recorder::Trace;
use super::runtime::Runtime;
use super::settings::{GLOBAL_LOCK, GUARDING, RECORDING};
use super::solo::Audition;
use super::thread::Thread;
use crate::Result;
use crate::engine::{Activity, Peer, Protocol, ReadLog, StoreGuard, Tx, WriteLog};
use crate::hardware::{Hardware, os};
use std::mem::offset_of;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

/// The value of [`Transaction::handle`] between transactions. No handle is ever this.
pub const NO_HANDLE: usize = 1;

/// A handle is the address of the transaction above this many bits of a serial number.
pub const SERIAL_BITS: u32 = 16;

/// The offsets of the fields that the inline `tm_read` and `tm_write` use: the clock, the key, the
/// clock's expected value, and then those of the read log and the write log.
pub const INLINE_LAYOUT: [usize; 11] = {
    let tx = offset_of!(Transaction, tx);
    let (reads, writes) = (
        tx + offset_of!(Tx<Hardware>, reads),
        tx + offset_of!(Tx<Hardware>, writes),
    );
    let ([key, expected], [cursor, limit]) =
        (Tx::<Hardware>::INLINE_OFFSETS, ReadLog::INLINE_OFFSETS);
    let [len, room, entries, heads, mask, base] = WriteLog::INLINE_OFFSETS;
    let clock = offset_of!(Transaction, clock);
    [
        clock,
        tx + key,
        tx + expected,
        reads + cursor,
        reads + limit,
        writes + len,
        writes + room,
        writes + entries,
        writes + heads,
        writes + mask,
        writes + base,
    ]
};

/// What the fast path asks of a caller: the innermost handle, on the thread that got it.
#[inline(always)]
pub fn token(handle: usize) -> usize {
    handle ^ os::thread_pointer()
}

/// How a transaction ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// The outermost transaction committed.
    Committed,
    /// The transaction, or one around it, aborted.
    Aborted,
}

/// A function that is called exactly once, with its data, when a transaction's outcome is final.
#[derive(Clone, Copy, Debug)]
pub struct Hook {
    /// The function.
    pub call: unsafe fn([usize; 2], Outcome),
    /// Its data.
    pub data: [usize; 2],
}

/// Where things stood when a level began.
#[derive(Clone, Copy, Default)]
pub struct Frame {
    /// The handle of the level around it.
    pub outer_handle: usize,
    pub heap: HeapMark,
    garbage: usize,
    hooks: usize,
    trace: usize,
}

#[repr(C)]
pub struct Transaction {
    clock: &'static AtomicUsize,
    pub tx: Tx<Hardware>,
    /// The handle of the innermost open level.
    pub handle: usize,
    pub runtime: &'static Runtime,
    /// The runtime's mode when the transaction began.
    pub mode: usize,
    /// Whether the end has more to do than to commit on the `records` engine.
    pub has_extras: bool,
    /// Whether the transaction has allocated or freed, which is common enough for a path of its own.
    pub has_heap: bool,
    /// The last handle that was given out.
    last_handle: usize,
    pace: Pace,
    audition: Audition,
    pub reclaimer: Reclaimer,
    pub heap: Heap,
    /// One frame for each open level but the outermost.
    pub frames: Vec<Frame>,
    /// How many inner levels have begun since the outermost did.
    inner_levels: usize,
    pub hooks: Vec<Hook>,
    pub name: String,
    pub trace: Trace,
    /// When the transaction first waited in a timed retry, over all of its attempts.
    pub waiting_since: Option<u64>,
    /// The shortest timeout that this attempt has asked for, in nanoseconds.
    pub timeout: Option<u64>,
    /// The words that are private to the thread.
    pub private: Ranges,
    /// The thread that steps this transaction by hand, if one does.
    pub host: Option<usize>,
}

/// The result of ending a level, and the user's code that is due once the state is let go of.
pub struct Ended {
    pub result: Result<()>,
    pub outcome: Outcome,
    pub hooks: Vec<Hook>,
    pub has_garbage: bool,
}

impl Transaction {
    pub fn new(runtime: &'static Runtime, peer: &'static Peer<Hardware>) -> Result<Self> {
        Ok(Self {
            handle: NO_HANDLE,
            clock: runtime.records.clock_word(),
            // SAFETY: the peer is new and is never freed.
            tx: unsafe { Tx::new(runtime.records.platform(), peer) },
            runtime,
            mode: 0,
            has_extras: false,
            has_heap: false,
            last_handle: 0,
            pace: Pace::default(),
            audition: Audition::default(),
            reclaimer: Reclaimer::new(&runtime.dump, peer)?,
            heap: Heap::default(),
            frames: Vec::new(),
            inner_levels: 0,
            hooks: Vec::new(),
            name: String::new(),
            trace: Trace::default(),
            waiting_since: None,
            timeout: None,
            private: Ranges::default(),
            host: None,
        })
    }

    /// Notes that the transaction has its final address, from which its handles are made.
    pub fn stay_here(&mut self) {
        self.last_handle = std::ptr::from_mut(self).addr() << SERIAL_BITS;
    }

    pub fn engine(&self) -> &'static dyn Protocol<Hardware> {
        self.runtime.engine(self.mode & GLOBAL_LOCK != 0)
    }

    #[inline(always)]
    pub fn is_recording(&self) -> bool {
        self.mode & RECORDING != 0
    }

    #[inline(always)]
    fn new_handle(&mut self) -> usize {
        const SERIAL: usize = (1 << SERIAL_BITS) - 1;
        self.last_handle = self.last_handle & !SERIAL | self.last_handle.wrapping_add(1) & SERIAL;
        self.last_handle
    }

    fn next_handle(&mut self) -> usize {
        let handle = self.new_handle();
        self.set_handle(handle);
        handle
    }

    #[inline(always)]
    fn set_handle(&mut self, handle: usize) {
        self.handle = handle;
        self.tx.set_token(token(handle));
    }

    /// Whether housekeeping is due before the next transaction.
    pub fn is_tick_due(&self) -> bool {
        self.pace.is_due()
    }

    /// Housekeeping between transactions, during which the thread may have to wait its turn.
    #[cold]
    pub fn tick(&mut self, thread: &Thread) {
        self.tx.trim();
        self.heap.trim();
        if self.host.is_some() {
            self.pace = Pace::default();
            return;
        }
        let (runtime, id) = (self.runtime, thread.peer.id());
        let advice = runtime
            .pacer
            .tick(&mut self.pace, id, runtime.records.writes());
        let has_new_turn = match advice {
            Advice::Stroll | Advice::Run => false,
            Advice::RunAlone => true,
            Advice::Yield | Advice::Wait { .. } => {
                self.reclaimer.step_aside(runtime);
                (runtime.pacer).step_aside(&mut self.pace, id, advice, || runtime.records.writes())
            }
        };
        // A busy thread keeps its pin while it runs.
        let now = self.pace.last_tick();
        match advice != Advice::Stroll && runtime.records.platform().has_membarrier() {
            true => self.reclaimer.lasting.renew(now),
            false => self.reclaimer.lasting.release(),
        }
        if has_new_turn {
            self.audition.hurry();
        }
        self.audition.tick(thread, now);
    }

    /// Begins an outermost transaction of a busy thread, unless anything is out of the ordinary.
    #[inline(always)]
    pub fn try_begin(&mut self, thread: &Thread) -> Option<usize> {
        // This includes the light fence: a pin only lasts where that is a compiler fence.
        thread.enter(Activity::IN_TRANSACTION).ok()?;
        let runtime = self.runtime;
        if self.reclaimer.lasting.is_held() && runtime.settings.mode() == 0 && self.pace.try_count()
        {
            let handle = self.new_handle();
            self.tx.set_first_token(token(handle));
            if runtime.records.try_begin(&mut self.tx) {
                self.handle = handle;
                return Some(handle);
            }
        }
        thread.leave();
        None
    }

    /// Begins an outermost transaction.
    pub fn begin(&mut self, thread: &Thread) -> Result<usize> {
        thread.enter(Activity::IN_TRANSACTION)?;
        self.pace.try_count();
        // A thread has a lasting pin only where `Settings::change` can fence it from outside.
        // Elsewhere, pinning is that fence.
        if !self.reclaimer.lasting.is_held() {
            self.reclaimer.pin();
            self.has_extras = true;
        }
        self.tx.writes.allow_inline(true);
        if self.runtime.settings.mode() == 0 {
            self.runtime.records.begin(&mut self.tx)?;
        } else {
            self.begin_in_other_mode(thread)?;
        }
        Ok(self.next_handle())
    }

    #[cold]
    fn begin_in_other_mode(&mut self, thread: &Thread) -> Result<()> {
        self.mode = thread.active_mode(Activity::IN_TRANSACTION);
        self.has_extras = true;
        // The lasting pin may have been evicted while the thread stepped aside.
        self.reclaimer.pin();
        self.tx.thread = self.host.unwrap_or(thread.peer.id());
        if self.is_recording() {
            self.runtime.recorder.begin(thread.peer.id());
        }
        if let Some(guard) = self.guard() {
            // SeqCst pairs with `GuardHost::runs_since`.
            thread.peer.era.store(guard.begin(), SeqCst);
        }
        if let Err(error) = self.engine().begin(&mut self.tx) {
            self.finish(thread, Outcome::Aborted, Err(error));
            return Err(error);
        }
        self.keep_visible();
        Ok(())
    }

    /// The store guard, if it has to see this transaction's accesses.
    #[inline]
    pub fn guard(&self) -> Option<&'static dyn StoreGuard> {
        (self.mode & GUARDING != 0)
            .then(|| self.runtime.records.guard())
            .flatten()
    }

    /// The recorder and the store guard have to see every access, so none may take the fast path.
    #[inline]
    pub fn keep_visible(&mut self) {
        if self.mode & (RECORDING | GUARDING) != 0 {
            self.tx.leave_fast_path();
        }
    }

    pub fn begin_inner(&mut self, is_alternative: bool) -> Result<usize> {
        self.frames.try_reserve(1)?;
        self.tx.begin_inner(is_alternative)?;
        self.has_extras = true;
        self.frames.push(Frame {
            outer_handle: self.handle,
            heap: self.heap.mark(),
            garbage: self.reclaimer.tentative(),
            hooks: self.hooks.len(),
            trace: self.trace.len(),
        });
        self.inner_levels += 1;
        // Once the serial number has come round, it must pass over those of the open levels.
        let has_wrapped = self.inner_levels >> SERIAL_BITS != 0;
        loop {
            let handle = self.next_handle();
            if !(has_wrapped && self.frames.iter().any(|frame| frame.outer_handle == handle)) {
                return Ok(handle);
            }
        }
    }

    /// Leaves the state as the next thread should find it.
    pub fn retire_thread(&mut self) {
        self.publish_all();
        self.reclaimer.lasting.release();
        self.reclaimer.hand_in(self.runtime);
        self.reclaimer.recycled.clear();
        let peer: *const Peer<Hardware> = self.tx.peer();
        // SAFETY: peers are never freed, and this one's old `Tx` is being replaced.
        self.tx = unsafe { Tx::new(self.runtime.records.platform(), &*peer) };
        (self.heap, self.pace, self.audition) = Default::default();
        (self.waiting_since, self.host) = (None, None);
    }
}
