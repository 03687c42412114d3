//! A box for words that an open transaction may still have in its logs when their owner goes.

use super::defer_drop;
use std::ops::Deref;
use std::ptr::NonNull;

/// A box whose contents are dropped only after all transactions that are open at its own drop.
pub struct Deferred<T: Send + Sync + 'static> {
    contents: NonNull<T>,
    size: fn(&T) -> usize,
}

// SAFETY: this owns a `T`, which is `Send`.
unsafe impl<T: Send + Sync> Send for Deferred<T> {}
// SAFETY: this only lends its `T`, which is `Sync`.
unsafe impl<T: Send + Sync> Sync for Deferred<T> {}

impl<T: Send + Sync> Deferred<T> {
    /// `size` tells about how many bytes the contents hold.
    pub fn new(contents: T, size: fn(&T) -> usize) -> Self {
        let contents = NonNull::from(Box::leak(Box::new(contents)));
        Self { contents, size }
    }
}

impl<T: Send + Sync> Deref for Deferred<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the contents outlive this.
        unsafe { self.contents.as_ref() }
    }
}

impl<T: Send + Sync> Drop for Deferred<T> {
    fn drop(&mut self) {
        let size = (self.size)(self);
        // SAFETY: the pointer came from a box, and is not used again.
        unsafe { defer_drop(self.contents.as_ptr(), size) };
    }
}
