//! `fork`: nothing in the child waits for a thread that it does not have.

use crate::{clones, locals, peers, signals};
use std::cell::UnsafeCell;
use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

/// A lock that the child of a `fork` can take away from a thread that is gone.
///
/// The parent does not take it before the fork: the engine's own handler waits for a serial
/// transaction, which may need it.
pub struct Lock<T>(UnsafeCell<RwLock<T>>);

// SAFETY: as for `RwLock`, since only `reset` writes the cell.
unsafe impl<T: Send + Sync> Sync for Lock<T> {}

impl<T> Lock<T> {
    pub const fn new(value: T) -> Self {
        Self(UnsafeCell::new(RwLock::new(value)))
    }

    fn inner(&self) -> &RwLock<T> {
        // SAFETY: `reset` does not run beside any other use.
        unsafe { &*self.0.get() }
    }

    pub fn read(&self) -> RwLockReadGuard<'_, T> {
        self.inner().read().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn write(&self) -> RwLockWriteGuard<'_, T> {
        self.inner().write().unwrap_or_else(PoisonError::into_inner)
    }

    /// Opens the lock, with a value made from the old one. That may be half updated, and is not
    /// dropped.
    ///
    /// # Safety
    ///
    /// There is no other thread, and the caller does not hold the lock.
    pub unsafe fn reset(&self, rebuild: impl FnOnce(&mut T) -> T) {
        let lock = self.0.get();
        // SAFETY: the caller's promise.
        unsafe {
            let old = (*lock).get_mut().unwrap_or_else(PoisonError::into_inner);
            lock.write(RwLock::new(rebuild(old)));
        }
    }
}

pub fn install_handler() {
    // SAFETY: the library is never unloaded.
    unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
}

unsafe extern "C" fn in_child() {
    signals::unlock();
    // SAFETY: the child has one thread, and no code of the program runs under these locks.
    unsafe {
        peers::forget_others();
        locals::forget_others();
        clones::unlock();
    }
}
