//! A thread's state. What every call needs is in initial-exec thread-local storage, which starts
//! as zeroes; the logs are on the heap.

use crate::actions::Action;
use crate::checkpoint::Checkpoint;
use crate::exceptions::Uncaught;
use crate::locals::Locals;
use crate::transaction::{self, Level};
use crate::undo::UndoLog;
use crate::{clones, peers, report, signals, zombie};
use jungle_stm::hardware::ADDRESS_LIMIT;
use jungle_stm::raw::{Handle, SERIAL_BITS};
use std::arch::{asm, global_asm};
use std::cell::{Cell, RefCell, RefMut};
use std::ffi::c_void;
use std::ptr;
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Release, SeqCst};
use std::sync::atomic::compiler_fence;

// glibc reserves words 10 to 13 of a thread's control block for the runtime of this ABI, and libitm
// uses the first two. The inline paths read the others: thread-local storage takes one more load.

/// The offset of a copy of [`Thread::stack_top`].
pub const STACK_TOP_SLOT: usize = 12 * size_of::<usize>();
/// The offset of the engine's state during a transaction, and of 0 otherwise.
pub const STATE_SLOT: usize = 13 * size_of::<usize>();

#[inline(always)]
fn set_slot<const SLOT: usize>(value: usize) {
    // SAFETY: the word is this library's.
    unsafe {
        asm!("mov qword ptr fs:[{}], {}", const SLOT, in(reg) value, options(nostack, preserves_flags))
    };
}

#[repr(C)]
pub struct Thread {
    /// The engine's handle of the innermost level that can be cancelled, or 0 outside transactions.
    pub handle: Cell<usize>,
    /// The same of the outermost, for other threads to see.
    pub outermost_handle: AtomicUsize,
    /// No stack frame of the thread reaches this address. It is 0 until the first transaction.
    pub stack_top: Cell<usize>,
    pub speculation: zombie::Speculation,
    /// Whether the end of the transaction has to look at [`Logs`].
    has_logs: Cell<bool>,
    /// The compiler's flags for the outermost transaction.
    pub properties: Cell<u32>,
    /// What `_ITM_beginTransaction` returns when it returns again.
    pub actions: Cell<u32>,
    pub uncaught: Uncaught,
    pub outermost: Cell<Checkpoint>,
    /// Passes a checkpoint from the assembly to an inner begin, or from a rollback to the assembly.
    pub latest: Cell<Checkpoint>,
    logs: Cell<Option<&'static RefCell<Logs>>>,
}

/// What only some transactions need.
#[derive(Default)]
pub struct Logs {
    /// The open inner transactions that can be cancelled.
    pub levels: Vec<Level>,
    /// How many others are open inside the innermost of those. They are merged into it.
    pub merged: usize,
    /// How many levels, the outermost included, can no longer be rolled back.
    pub irrevocable_levels: usize,
    pub undo: UndoLog,
    pub actions: Vec<Action>,
    /// The transaction's identifier, once it has been asked for.
    pub id: Option<u64>,
    pub locals: Locals,
    pub clones: clones::Cache,
}

global_asm!(
    ".pushsection .tbss.jungle_preload_thread, \"awT\", \"nobits\"",
    ".balign 16",
    ".globl jungle_preload_thread",
    ".hidden jungle_preload_thread",
    "jungle_preload_thread: .zero {size}",
    ".popsection",
    size = const size_of::<Thread>(),
);

impl Thread {
    /// The calling thread's state. This is async-signal-safe.
    #[inline(always)]
    pub fn current() -> &'static Self {
        let thread: *const Self;
        // SAFETY: this adds the variable's offset to the thread pointer. Zeroes are a valid
        // `Thread`, and the reference cannot leave the thread, since the type is not `Sync`.
        unsafe {
            asm!(
                "mov {0}, qword ptr fs:[0]",
                "add {0}, qword ptr [rip + jungle_preload_thread@GOTTPOFF]",
                out(reg) thread,
                options(pure, nomem, nostack),
            );
            &*thread
        }
    }

    /// The calling thread's state, for an export that only makes sense inside a transaction.
    #[inline]
    pub fn in_transaction() -> &'static Self {
        let thread = Self::current();
        if !thread.is_in_transaction() {
            report::fatal(
                "a transactional operation was called outside any transaction\n  \
                 call it inside __transaction_atomic or __transaction_relaxed",
            );
        }
        thread
    }

    #[inline(always)]
    pub fn is_in_transaction(&self) -> bool {
        self.handle.get() != 0
    }

    /// Notes that an outermost transaction has begun, or with 0 that it has ended.
    #[inline(always)]
    pub fn set_outermost(&self, handle: usize) {
        self.handle.set(handle);
        set_slot::<STATE_SLOT>(handle >> SERIAL_BITS);
        // Release pairs with the Acquire in `peers`, which also brings the fence that orders this
        // before the transaction's loads.
        self.outermost_handle.store(handle, Release);
        compiler_fence(SeqCst);
    }

    #[inline(always)]
    pub fn engine(&self) -> Handle {
        Handle::from_raw(self.handle.get())
    }

    #[inline(always)]
    pub fn has_logs(&self) -> bool {
        self.has_logs.get()
    }

    /// The logs, which the end of the transaction will look at. None of the program's code may run
    /// while they are borrowed.
    #[inline]
    pub fn logs(&self) -> RefMut<'static, Logs> {
        self.has_logs.set(true);
        self.peek_logs()
    }

    /// The logs, for a caller that leaves nothing in them for the end of the transaction.
    #[inline]
    pub fn peek_logs(&self) -> RefMut<'static, Logs> {
        (self.logs.get().unwrap_or_else(|| self.attach())).borrow_mut()
    }

    /// Notes that the outermost transaction has ended, and empties the logs of all but its actions.
    #[inline]
    pub fn close(&self) {
        self.set_outermost(0);
        self.has_logs.set(false);
        let mut logs = self.peek_logs();
        logs.levels.clear();
        logs.undo.clear();
        logs.locals.release();
        (logs.merged, logs.irrevocable_levels, logs.id) = (0, 0, None);
    }

    pub fn is_attached(&self) -> bool {
        self.logs.get().is_some()
    }

    /// Prepares the thread for transactions.
    #[cold]
    pub fn attach(&self) -> &'static RefCell<Logs> {
        let logs: &RefCell<Logs> = Box::leak(Box::default());
        // glibc puts thread-local storage above the stack of every thread but the first.
        let (storage, stack) = (ptr::from_ref(self).addr(), (&raw const logs).addr());
        self.stack_top.set(match storage > stack {
            true => storage,
            false => ADDRESS_LIMIT,
        });
        set_slot::<STACK_TOP_SLOT>(self.stack_top.get());
        self.logs.set(Some(logs));
        // SAFETY: the key is valid.
        unsafe { libc::pthread_setspecific(exit_key(), ptr::from_ref(logs).cast()) };
        signals::share();
        self.uncaught.attach();
        peers::join();
        logs
    }
}

/// The key whose destructor detaches a thread.
pub fn exit_key() -> libc::pthread_key_t {
    static KEY: OnceLock<libc::pthread_key_t> = OnceLock::new();
    *KEY.get_or_init(|| {
        let mut key = 0;
        // SAFETY: the call only writes `key`, and the library is never unloaded.
        if unsafe { libc::pthread_key_create(&mut key, Some(detach)) } != 0 {
            report::fatal("the process has used up its thread-specific keys");
        }
        key
    })
}

/// Runs when a thread exits. If a later destructor runs a transaction, the thread attaches anew.
unsafe extern "C" fn detach(logs: *mut c_void) {
    let thread = Thread::current();
    if thread.is_in_transaction() {
        transaction::abandon(thread);
    }
    peers::leave();
    thread.stack_top.set(0);
    thread.logs.set(None);
    // SAFETY: `attach` leaked this box, and nothing points to it any more.
    drop(unsafe { Box::from_raw(logs.cast::<RefCell<Logs>>()) });
}
