//! The local variables of the function that contains the outermost transaction.
//!
//! GCC mixes instrumented and plain accesses to them: a callee stores a returned structure through
//! barriers and the function reads it with plain loads, or a structure that was written through
//! barriers is passed by value. So they are written in place, with an undo log. But the function
//! may also have shared one with other threads, whose transactions must not see it change early.
//!
//! - A thread [claims](claims) a frame before it first writes there in place. From then on, others
//!   notice when they access it. Transactions that began earlier might not, so it waits for those.
//! - A transaction that writes its frame in place is an *owner*. One that accesses another thread's
//!   claimed frame, or that runs uninstrumented code and so might, is a *visitor*. A [lock] keeps
//!   owners and visitors apart until they end; any number of one kind run together.
//! - No transaction waits for either while it runs. It is rolled back, waits, and runs again.
//!
//! The frames of the function's callers are ordinary shared memory. So are the arguments that it got
//! on the stack, since nothing tells where those end.

mod claims;
mod frame;
mod lock;

pub use lock::Roles;

use crate::peers;
use crate::thread::Thread;
use crate::transaction::{Attempt, Restart};
use std::ops::Range;

/// One thread's part in this.
#[derive(Default)]
pub struct Locals {
    frames: frame::Sizes,
    claims: claims::Known,
    /// Whether transactions that began before the thread's last claim may still be running.
    must_wait: bool,
    held: Roles,
    /// The roles that the next attempt starts with.
    wanted: Roles,
}

/// The frame of the function that contains the outermost transaction, if the address lies in it.
#[inline]
pub fn frame_holding(thread: &Thread, address: usize) -> Option<Range<usize>> {
    let checkpoint = thread.outermost.get();
    let end = (thread.peek_logs().locals.frames).end(&checkpoint, thread.stack_top.get());
    Some(checkpoint.stack..end).filter(|frame| frame.contains(&address))
}

/// Whether the transaction may have written its frame in place.
#[inline]
pub fn is_owner(thread: &Thread) -> bool {
    thread.has_logs() && thread.peek_logs().locals.held.contains(Roles::OWNER)
}

/// Gets the right to write the frame in place, and returns whether the role is new.
#[inline]
pub fn own(thread: &Thread, frame: Range<usize>) -> Attempt<bool> {
    let locals = &mut thread.logs().locals;
    if locals.claims.claim(frame) {
        locals.must_wait = true;
    }
    if locals.must_wait {
        match peers::is_alone() {
            true => locals.must_wait = false,
            false => give_way(thread)?,
        }
    }
    locals.take(thread, Roles::OWNER)
}

/// Gets the right to access these bytes, which are on a watched page.
pub fn visit(thread: &Thread, bytes: Range<usize>) -> Attempt<()> {
    let is_foreign = thread.peek_logs().locals.claims.is_foreign(bytes);
    if is_foreign {
        visit_all(thread)
    } else {
        Ok(())
    }
}

/// Gets the right to access any frame.
pub fn visit_all(thread: &Thread) -> Attempt<()> {
    thread.logs().locals.take(thread, Roles::VISITOR).map(drop)
}

/// A transaction that the C API has made irrevocable has to go on without its right.
#[cold]
fn give_way(thread: &Thread) -> Attempt<()> {
    match thread.engine().is_irrevocable()? {
        true => Ok(()),
        false => Err(Restart),
    }
}

/// Waits for what the next attempt needs, and for these roles. The thread is outside transactions.
pub fn prepare(thread: &Thread, roles: Roles) {
    let mut logs = thread.peek_logs();
    let locals = &mut logs.locals;
    if std::mem::take(&mut locals.must_wait) {
        peers::await_running_transactions();
    }
    locals.held = std::mem::take(&mut locals.wanted).with(roles);
    if locals.held != Roles::NONE {
        lock::acquire(locals.held);
        drop(logs);
        // The end of the transaction has to release them.
        thread.logs();
    }
}

/// Runs in the child of a `fork`.
pub unsafe fn forget_others() {
    let thread = Thread::current();
    let logs = thread.is_attached().then(|| thread.peek_logs());
    let own = logs.as_ref().map(|logs| &logs.locals);
    lock::reset(own.map_or(Roles::NONE, |own| own.held));
    // SAFETY: the caller's promise.
    unsafe { claims::forget_others(own.map(|own| &own.claims)) };
}

impl Locals {
    #[inline]
    fn take(&mut self, thread: &Thread, role: Roles) -> Attempt<bool> {
        if self.held.contains(role) {
            return Ok(false);
        }
        if !lock::try_add(self.held, role) {
            give_way(thread).inspect_err(|_| self.wanted = role)?;
            return Ok(false);
        }
        self.held = self.held.with(role);
        Ok(true)
    }

    /// Makes the next attempt start with this one's roles, so that it cannot fail on them for ever.
    pub fn keep_roles(&mut self) {
        self.wanted = self.wanted.with(self.held);
    }

    /// The outermost transaction has ended, and the frame holds its final values.
    #[inline]
    pub fn release(&mut self) {
        if self.held != Roles::NONE {
            lock::release(std::mem::take(&mut self.held));
        }
    }
}
