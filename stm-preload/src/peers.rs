//! The threads that run compiled transactions, and waiting for those that are in one.

use crate::fork::Lock;
use crate::report::OrFatal;
use crate::thread::Thread;
use crate::watched::PAGE;
use jungle_stm::hardware::os;
use std::ptr;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Acquire;

/// The [`Thread::outermost_handle`] of each attached thread, which stays allocated while it is
/// listed. Nobody waits for a transaction under this lock.
static HANDLES: Lock<Vec<&'static AtomicUsize>> = Lock::new(Vec::new());

fn own() -> &'static AtomicUsize {
    &Thread::current().outermost_handle
}

pub fn join() {
    HANDLES.write().push(own());
}

pub fn leave() {
    HANDLES.write().retain(|&handle| !ptr::eq(handle, own()));
}

/// Runs in the child of a `fork`.
pub unsafe fn forget_others() {
    // SAFETY: the caller's promise.
    unsafe { HANDLES.reset(|_| Vec::new()) };
    if Thread::current().is_attached() {
        join();
    }
}

/// The transactions that other threads are in. Any later one sees the caller's earlier stores: by
/// the fence if its thread is listed, and else by the lock.
fn running() -> Vec<usize> {
    let handles = HANDLES.read();
    let others = || handles.iter().filter(|&&handle| !ptr::eq(handle, own()));
    if others().next().is_some() {
        fence_all_threads();
    }
    // Acquire, here and below, pairs with the Release in `Thread::set_outermost`.
    let values = others().map(|handle| handle.load(Acquire));
    values.filter(|&value| value != 0).collect()
}

/// Whether [`await_running_transactions`] would have nothing to wait for.
pub fn is_alone() -> bool {
    running().is_empty()
}

/// Waits until the attempts that are running now have ended. The caller is outside transactions.
pub fn await_running_transactions() {
    // No two threads have the same handle at a time.
    for value in running() {
        let has_left = |handle: &&AtomicUsize| handle.load(Acquire) != value;
        wait_until(|| HANDLES.read().iter().all(has_left));
    }
}

/// Polls, and sleeps between polls if that takes long.
pub fn wait_until(mut is_done: impl FnMut() -> bool) {
    const SPINS: u32 = 200;
    const NAP: u64 = 50_000;
    let mut polls = 0;
    while !is_done() {
        if polls < SPINS {
            polls += 1;
            std::hint::spin_loop();
        } else {
            os::sleep_while(&AtomicUsize::new(0), 0, Some(os::now() + NAP));
        }
    }
}

fn fence_all_threads() {
    if os::has_membarrier() && os::membarrier() {
        return;
    }
    // Unmapping a page that was used interrupts every processor that is running this process.
    let page = os::reserve(PAGE).or_fatal("cannot fence the other threads");
    // SAFETY: the page is new, and nothing else uses it.
    unsafe {
        page.write_volatile(1);
        os::unreserve(page, PAGE);
    }
}
