//! The bounded blocking queue.

use crate::embed::Ring;
use crate::tvar::Slot;
use crate::{Result, Tx};
use std::fmt;
use std::num::NonZeroUsize;
use std::sync::Arc;

/// A bounded first-in, first-out queue that blocks by [retrying](Tx::retry).
///
/// Producers and consumers do not conflict with each other, so neither side can starve the other.
/// Consumers that wait are all woken by a value, and are not served in order of arrival.
///
/// A clone is another handle to the same queue. Values are dropped some time after their last use,
/// on any thread: see [`collect`](crate::collect).
///
/// ```
/// use jungle_stm::{TQueue, atomically};
///
/// let queue = TQueue::new(2);
/// std::thread::scope(|scope| {
///     scope.spawn(|| (0..10).try_for_each(|n| atomically(|tx| queue.push(tx, n))));
///     for n in 0..10 {
///         assert_eq!(atomically(|tx| queue.pop(tx)), Ok(n));
///     }
/// });
/// ```
#[derive(Clone)]
pub struct TQueue<T: Clone + Send + Sync + 'static>(Arc<Ring<Slot<T>>>);

impl<T: Clone + Send + Sync> TQueue<T> {
    /// An empty queue for this many values. It allocates two words for each at once.
    ///
    /// # Panics
    ///
    /// If the capacity is 0, or there is no memory for it.
    pub fn new(capacity: usize) -> Self {
        let capacity = NonZeroUsize::new(capacity).expect("a queue needs a capacity of at least 1");
        match Ring::new(capacity) {
            Ok(ring) => Self(Arc::new(ring)),
            Err(_) => panic!("there is no memory for a queue of {capacity} values"),
        }
    }

    /// How many values fit.
    pub fn capacity(&self) -> usize {
        self.0.capacity()
    }

    /// Adds a value at the back. Retries while the queue is full.
    pub fn push(&self, tx: &Tx, value: T) -> Result<()> {
        tx.block_until(self.try_push(tx, value)?.is_ok())
    }

    /// Adds a value at the back, or gives it back if the queue is full.
    pub fn try_push(&self, tx: &Tx, value: T) -> Result<Result<(), T>> {
        Ok(self.0.try_push(tx.handle(), value)?.map_or(Ok(()), Err))
    }

    /// Removes the value at the front. Retries while the queue is empty.
    pub fn pop(&self, tx: &Tx) -> Result<T> {
        self.try_pop(tx)?.map_or_else(|| tx.retry(), Ok)
    }

    /// Removes the value at the front, if there is one.
    pub fn try_pop(&self, tx: &Tx) -> Result<Option<T>> {
        self.0.try_pop(tx.handle())
    }

    /// A clone of the value at the front, if there is one.
    pub fn peek(&self, tx: &Tx) -> Result<Option<T>> {
        self.0.peek(tx.handle())
    }

    /// How many values there are. It conflicts with every push and pop.
    pub fn len(&self, tx: &Tx) -> Result<usize> {
        self.0.len(tx.handle())
    }

    /// Whether there is no value.
    pub fn is_empty(&self, tx: &Tx) -> Result<bool> {
        self.0.is_empty(tx.handle())
    }

    /// Whether there is no room.
    pub fn is_full(&self, tx: &Tx) -> Result<bool> {
        self.0.is_full(tx.handle())
    }

    /// Clones of all values, from the front to the back.
    pub fn to_vec(&self, tx: &Tx) -> Result<Vec<T>> {
        self.0.values(tx.handle())
    }
}

impl<T: Clone + Send + Sync> fmt::Debug for TQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TQueue")
            .field("capacity", &self.capacity())
            .finish_non_exhaustive()
    }
}
