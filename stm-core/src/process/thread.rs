//! Per-thread state: found through one thread-local pointer, and reused after its thread exits.
//!
//! It is never freed, so a stale handle always points at readable memory.

use super::lock;
use super::runtime::Runtime;
use super::transaction::Transaction;
use crate::engine::{Activity, Peer};
use crate::hardware::{Hardware, os, try_box};
use crate::{Error, Result};
use std::cell::{Cell, RefCell, UnsafeCell};
use std::ffi::c_void;
use std::ptr;
use std::sync::Mutex;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use std::sync::atomic::compiler_fence;

/// A handle encodes the address of the transaction, which therefore comes first.
#[repr(C, align(128))]
pub struct Thread {
    transaction: UnsafeCell<Transaction>,
    pub peer: &'static Peer<Hardware>,
    pub runtime: &'static Runtime,
    /// The thread-local pointers to this state, one for each copy of the crate that has used it.
    slots: RefCell<Vec<*mut *mut c_void>>,
    next_spare: Cell<Option<Spare>>,
    /// The state that was created before this one.
    older: Cell<Option<Spare>>,
}

/// State that no thread is using.
#[derive(Clone, Copy)]
struct Spare(&'static Thread);

// SAFETY: spare state has one owner at a time, and nothing in it is tied to an OS thread.
unsafe impl Send for Spare {}

pub struct Threads {
    /// Holds each thread's state, for other copies of the crate and for the exit hook.
    key: libc::pthread_key_t,
    spare: Mutex<Option<Spare>>,
    /// The start of a list of all state, in use or not.
    newest: Mutex<Option<Spare>>,
}

impl Threads {
    /// Holds the mutexes, for a `fork`.
    pub fn freeze(&'static self) -> impl Sized {
        (lock(&self.spare), lock(&self.newest))
    }

    /// Ends the activity of the threads that a `fork` has left behind. Their state is not reused.
    pub fn forget_all_but(&self, survivor: usize) {
        let all = std::iter::successors(*lock(&self.newest), |Spare(thread)| thread.older.get());
        for Spare(thread) in all.filter(|Spare(thread)| thread.peer.id() != survivor) {
            // SAFETY: the only thread that exists is here, and this state is not its own.
            let transaction = unsafe { thread.transaction() };
            // A transaction that is stepped by hand can go on.
            if transaction.host.is_none() {
                transaction.reclaimer.unpin();
                transaction.reclaimer.lasting.abandon();
                thread.leave();
            }
        }
    }

    pub fn new() -> Result<Self> {
        let mut key = 0;
        // SAFETY: the call only writes `key`. This object stays loaded, so the hook stays valid.
        match unsafe { libc::pthread_key_create(&mut key, Some(at_thread_exit)) } {
            0 => Ok(Self {
                key,
                spare: Mutex::default(),
                newest: Mutex::default(),
            }),
            _ => Err(Error::OutOfMemory),
        }
    }
}

impl Thread {
    /// The calling thread's state, if it has used this copy of the crate before.
    #[inline(always)]
    pub fn existing() -> Option<&'static Self> {
        // SAFETY: the slot is null or points to a `Thread`, which is never freed.
        unsafe { os::thread_slot().read().cast::<Self>().as_ref() }
    }

    /// The calling thread's state.
    #[inline(always)]
    pub fn get() -> Result<&'static Self> {
        Self::existing().map_or_else(Self::attach, Ok)
    }

    /// The calling thread's state if it has any, without allocating.
    pub fn peek(runtime: &Runtime) -> Option<&'static Self> {
        // SAFETY: the key holds null or a `Thread`.
        Self::existing().or_else(|| unsafe {
            libc::pthread_getspecific(runtime.threads.key)
                .cast::<Self>()
                .as_ref()
        })
    }

    #[cold]
    fn attach() -> Result<&'static Self> {
        let runtime = Runtime::get()?;
        let thread = match Self::peek(runtime) {
            Some(thread) => thread,
            None => {
                let thread = Self::acquire(runtime)?;
                // SAFETY: the key is valid.
                if unsafe {
                    libc::pthread_setspecific(runtime.threads.key, ptr::from_ref(thread).cast())
                } != 0
                {
                    thread.make_spare();
                    return Err(Error::OutOfMemory);
                }
                thread
            }
        };
        let mut slots = thread.slots.borrow_mut();
        slots.try_reserve(1)?;
        slots.push(os::thread_slot());
        set_current(thread);
        Ok(thread)
    }

    fn acquire(runtime: &'static Runtime) -> Result<&'static Self> {
        let mut spare = lock(&runtime.threads.spare);
        if let Some(Spare(thread)) = *spare {
            *spare = thread.next_spare.take();
            return Ok(thread);
        }
        drop(spare);
        crate::hardware::spare::stock()?;
        let peer = runtime.records.peers().add()?;
        let transaction = UnsafeCell::new(Transaction::new(runtime, peer)?);
        let thread = Self {
            transaction,
            peer,
            runtime,
            slots: RefCell::default(),
            next_spare: Cell::default(),
            older: Cell::default(),
        };
        let thread = Box::leak(try_box(thread)?);
        thread.transaction.get_mut().stay_here();
        let thread: &'static Self = thread;
        {
            let mut newest = lock(&runtime.threads.newest);
            thread.older.set(newest.replace(Spare(thread)));
        }
        // The C header turns a handle back into this pointer.
        ptr::from_ref(thread).expose_provenance();
        Ok(thread)
    }

    /// The thread's transaction.
    ///
    /// # Safety
    ///
    /// The caller is that thread, and drops the result before it runs any of the user's code or
    /// calls this again.
    #[inline(always)]
    #[allow(clippy::mut_from_ref)]
    pub unsafe fn transaction(&self) -> &mut Transaction {
        // SAFETY: the caller's promise.
        unsafe { &mut *self.transaction.get() }
    }

    /// Marks the thread as active, or fails if it is already: it is in its own transaction, or a
    /// signal has interrupted it.
    #[inline(always)]
    pub fn enter(&self, activity: Activity) -> Result<()> {
        // Relaxed, with compiler fences for signal handlers. Another thread that relies on the mark
        // brings a heavy fence: for a change of settings, a roll call, or closing the clock.
        match self.peer.activity(Relaxed) {
            Activity::IDLE => self.peer.set_activity(activity, Relaxed),
            Activity::IN_TRANSACTION if activity != Activity::IN_TRANSACTION => {
                return Err(Error::InTransaction);
            }
            _ => return Err(Error::WouldDeadlock),
        }
        compiler_fence(SeqCst);
        Ok(())
    }

    /// Whether the thread is neither in a transaction nor in a non-transactional access.
    #[inline]
    pub fn is_idle(&self) -> bool {
        self.peer.activity(Relaxed) == Activity::IDLE
    }

    #[inline(always)]
    pub fn leave(&self) {
        // Release pairs with the Acquire of whoever looks at the mark. The fence below does so for
        // one who sees only the thread's next mark.
        self.peer.set_activity(Activity::IDLE, Release);
        // The plain stores that follow may be to data that was just privatized. This pairs with the
        // Acquire load of such a word by a doomed transaction, which then sees that the clock moved.
        std::sync::atomic::fence(Release);
    }

    /// Runs `action`, which takes the commit lock, so that a signal handler does not wait for that.
    pub fn excluding_handlers<R>(&self, action: impl FnOnce() -> R) -> R {
        let has_entered = self.enter(Activity::IN_NT_ACCESS).is_ok();
        let result = action();
        if has_entered {
            self.leave();
        }
        result
    }

    /// The mode in which an active thread goes on. It steps aside while the mode is paused.
    #[cold]
    pub fn active_mode(&self, activity: Activity) -> usize {
        let settings = &self.runtime.settings;
        loop {
            let mode = settings.mode();
            if mode & super::settings::PAUSED == 0 {
                return mode;
            }
            self.leave();
            settings.await_mode(self.runtime);
            self.peer.set_activity(activity, Relaxed);
            std::sync::atomic::fence(SeqCst);
        }
    }

    /// Aborts what is open, publishes what is private, and hands in the garbage. This state is the
    /// current one.
    fn wind_up(&self) {
        while let Some(handle) = super::current() {
            _ = handle.abort();
        }
        // SAFETY: the caller is the thread, and no user code runs while the reference lives.
        self.excluding_handlers(|| unsafe { self.transaction() }.retire_thread());
    }

    fn make_spare(&'static self) {
        let mut spare = lock(&self.runtime.threads.spare);
        self.next_spare.set(spare.replace(Spare(self)));
    }
}

#[inline]
fn set_current(thread: *const Thread) {
    // SAFETY: the slot belongs to the calling thread.
    unsafe { os::thread_slot().write(thread.cast_mut().cast()) };
}

/// Runs after the thread's C++ and Rust destructors. If a later hook uses Jungle again, the thread
/// attaches anew and this runs again.
unsafe extern "C" fn at_thread_exit(state: *mut c_void) {
    // SAFETY: the key holds a `Thread`.
    let thread: &'static Thread = unsafe { &*state.cast() };
    set_current(thread);
    thread.wind_up();
    // Short-lived threads never fill a batch, so nobody else may come to destroy their garbage.
    // Destructors can run transactions, which have to be wound up in turn.
    thread.runtime.dump.destroy_ready(None);
    thread.wind_up();
    set_current(ptr::null());
    for slot in thread.slots.borrow_mut().drain(..) {
        // SAFETY: the slots are this thread's, in objects that stay loaded.
        unsafe { slot.write(ptr::null_mut()) };
    }
    thread.make_spare();
}

/// A further thread of control, so that one thread can step several transactions by hand.
///
/// Dropping it aborts its transaction.
pub struct Detached(Spare);

impl Detached {
    /// A thread of control with no transaction open.
    pub fn new() -> Result<Self> {
        Ok(Self(Spare(Thread::acquire(Runtime::get()?)?)))
    }

    /// Runs `action` as this thread of control: [`start`](super::start) and
    /// [`current`](super::current) refer to its transaction, and only its handles are valid.
    ///
    /// Fails if the calling thread's own transaction is irrevocable, since that would be waited for.
    pub fn enter<R>(&mut self, action: impl FnOnce() -> R) -> Result<R> {
        let host = Thread::get()?;
        // SAFETY: each reference ends within its statement, on the thread that owns the state.
        unsafe {
            if host.transaction().tx.is_irrevocable() {
                return Err(Error::WouldDeadlock);
            }
            self.0.0.transaction().host = Some(host.transaction().host.unwrap_or(host.peer.id()));
        }
        Ok(self.as_current(action))
    }

    fn as_current<R>(&mut self, action: impl FnOnce() -> R) -> R {
        struct Restore(Option<&'static Thread>);
        impl Drop for Restore {
            fn drop(&mut self) {
                set_current(self.0.map_or(ptr::null(), ptr::from_ref));
            }
        }
        let _restore = Restore(Thread::existing());
        set_current(self.0.0);
        action()
    }
}

impl Drop for Detached {
    fn drop(&mut self) {
        let thread = self.0.0;
        self.as_current(|| thread.wind_up());
        thread.make_spare();
    }
}
