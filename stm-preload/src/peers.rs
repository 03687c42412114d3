//! The threads that run compiled transactions, and waiting for those that are in one.

use crate::thread::Thread;
use crate::watched::PAGE;
use jungle_stm::hardware::os;
use std::ptr;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Acquire;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The [`Thread::outermost_handle`] of each attached thread, which stays allocated while it is listed.
static HANDLES: Mutex<Vec<&'static AtomicUsize>> = Mutex::new(Vec::new());

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn is_own(handle: &AtomicUsize) -> bool {
    ptr::eq(handle, &Thread::current().outermost_handle)
}

pub fn join() {
    lock(&HANDLES).push(&Thread::current().outermost_handle);
}

pub fn leave() {
    lock(&HANDLES).retain(|handle| !is_own(handle));
}

/// Runs in the child of a `fork`.
pub fn forget_others() {
    if let Ok(mut handles) = HANDLES.try_lock() {
        handles.retain(|handle| is_own(handle));
    }
}

/// The transactions that other threads are in. Any later one sees the caller's earlier stores.
fn running<'a>(handles: &[&'a AtomicUsize]) -> Vec<(&'a AtomicUsize, usize)> {
    let others = || handles.iter().filter(|handle| !is_own(handle));
    if others().next().is_some() {
        fence_all_threads();
    }
    // Acquire, here and below, pairs with the Release in `Thread::set_outermost`.
    let states = others().map(|&handle| (handle, handle.load(Acquire)));
    states.filter(|&(_, value)| value != 0).collect()
}

/// Whether [`await_running_transactions`] would have nothing to wait for. This never waits.
pub fn is_alone() -> bool {
    (HANDLES.try_lock()).is_ok_and(|handles| running(&handles).is_empty())
}

/// Waits until the attempts that are running now have ended. The caller is outside transactions.
pub fn await_running_transactions() {
    let handles = lock(&HANDLES);
    for (handle, value) in running(&handles) {
        wait_until(|| handle.load(Acquire) != value);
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
    if let Ok(page) = os::reserve(PAGE) {
        // SAFETY: the page is new, and nothing else uses it.
        unsafe {
            page.write_volatile(1);
            os::unreserve(page, PAGE);
        }
    }
}
