//! New threads and processes.

use super::vfork;
use crate::context::{Context, Fault, copy};
use crate::locks::{self, Machine};
use crate::pages::table::{self, SPAN, State};
use crate::sys::{self, Args, Local, PAGE, address, failure, local};
use crate::write::Write;
use crate::{pages, report, threads};
use libc::{CLONE_SETTLS, CLONE_VFORK, CLONE_VM, REG_RIP, REG_RSP, c_int, c_long};
use std::sync::atomic::Ordering::Relaxed;

/// Linux's `struct clone_args`.
#[derive(Default)]
#[repr(C)]
struct Request {
    flags: usize,
    pidfd: usize,
    child_tid: usize,
    parent_tid: usize,
    exit_signal: usize,
    stack: usize,
    /// 0 for `clone`, whose `stack` is the top.
    stack_size: usize,
    thread_pointer: usize,
    rest: [usize; 3],
}

impl Request {
    fn has(&self, flag: c_int) -> bool {
        self.flags & flag as usize != 0
    }
}

pub unsafe fn run(number: c_long, mut args: Args, context: &mut Context) -> Result<isize, Fault> {
    let mut request = Request::default();
    match number {
        libc::SYS_clone3 if args[1] > size_of::<Request>() => return Ok(failure(libc::E2BIG)),
        // SAFETY: the request is plain numbers, and has room.
        libc::SYS_clone3 => unsafe { copy(address(&raw mut request), args[0], args[1]) }?,
        libc::SYS_clone => {
            [
                request.flags,
                request.stack,
                request.parent_tid,
                request.child_tid,
                request.thread_pointer,
                _,
            ] = args
        }
        libc::SYS_vfork => request.flags = (CLONE_VM | CLONE_VFORK) as usize,
        _ => {}
    }
    let top = request.stack.wrapping_add(request.stack_size);
    if request.has(CLONE_VM) && vfork::is_child() {
        // Its parent still needs `resume`. So the child makes this call and all later ones unseen.
        threads::dispatch(false);
        context.repeat_system_call();
        return Ok(number as isize);
    }
    if request.has(CLONE_VM) {
        if !request.has(CLONE_VFORK) || request.has(CLONE_SETTLS) {
            // SAFETY: the caller's promise.
            unsafe { prepare_thread(&request, top, context[REG_RIP]) };
        }
        // The child cannot return through this handler, so the call is made after it, in the gate.
        local().resume.set(context[REG_RIP]);
        context[REG_RIP] = sys::jungle_guard_clone as *const () as usize;
        return Ok(number as isize);
    }
    (request.stack, request.stack_size) = (0, 0);
    match number {
        libc::SYS_clone3 => args[0] = address(&request),
        _ => args[1] = 0,
    }
    // SAFETY: the caller's promise. The child moves to its stack when the handler returns.
    let result = unsafe { fork(number, args) };
    if result == 0 && top != 0 {
        context[REG_RSP] = top;
    }
    Ok(result)
}

#[inline(never)]
unsafe fn prepare_thread(request: &Request, top: usize, resume: usize) {
    if !request.has(CLONE_SETTLS) || top == 0 {
        sys::stop(format_args!(
            "the store guard does not support a thread without a stack and thread-local storage of its own\n  \
             use pthread_create"
        ));
    }
    let stack = match request.stack_size {
        0 => threads::stack_around(top - 1, request.thread_pointer),
        _ => request.stack..top,
    };
    // SAFETY: libc has set up the child's storage, and the child is not running yet.
    let child = unsafe {
        &*sys::pointer::<Local>(request.thread_pointer.wrapping_add(sys::local_offset()))
    };
    threads::mark_memory(child, stack, threads::storage_of(request.thread_pointer));
    child.resume.set(resume);
    child.blocked.set(local().blocked.get());
    if request.has(libc::CLONE_CHILD_CLEARTID) {
        pages::exempt(
            &Machine::lock(),
            request.child_tid..request.child_tid + 4,
            State::Stack,
        );
    }
}

/// Guarded pages are shared memory, so the child needs a copy. That is made beforehand, while no
/// store to them can happen.
#[inline(never)]
unsafe fn fork(number: c_long, args: Args) -> isize {
    let write = Write::begin();
    let machine = &write.machine;
    let aliased = || table::leaves(machine).filter(|leaf| leaf.alias.load(Relaxed) != 0);
    for leaf in aliased() {
        let copy = table::map(SPAN, libc::MAP_SHARED);
        leaf.copy.store(copy, Relaxed);
        for (page, _) in table::guarded(leaf.span()) {
            // SAFETY: the copy is new, and the lock keeps the page constant.
            unsafe { pages::copy_page(copy + page % SPAN, page) };
        }
    }
    // SAFETY: the caller's promise.
    let result = unsafe { sys::call(number, args) };
    for leaf in aliased() {
        let mut unused = leaf.copy.load(Relaxed);
        if result == 0 {
            unused = leaf.alias.swap(unused, Relaxed);
            let mut guarded = table::guarded(leaf.span()).map(|(page, _)| page).peekable();
            while let Some(start) = guarded.next() {
                let mut end = start + PAGE;
                while guarded.next_if_eq(&end).is_some() {
                    end += PAGE;
                }
                pages::show_alias(machine, leaf, start..end);
            }
        }
        // SAFETY: this is the other process's alias.
        unsafe { sys::call(libc::SYS_munmap, [unused, SPAN]) };
    }
    if result == 0 {
        locks::forget_waiters();
        report::reset(machine);
        threads::finish_enrolment();
    }
    write.end(None);
    result
}
