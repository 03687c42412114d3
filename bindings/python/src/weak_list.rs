//! A list of what a thread must let go of when it exits, if it still exists then.

use jungle_stm::Result;
use std::sync::{Arc, Weak};

pub struct WeakList<T>(Vec<Weak<T>>);

impl<T> Default for WeakList<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> WeakList<T> {
    /// Adds an item. A full list first drops its duplicates and those that are gone.
    pub fn add(&mut self, item: &Arc<T>) -> Result<()> {
        if self.0.len() == self.0.capacity() {
            self.0.retain(|item| item.strong_count() != 0);
            self.0.sort_unstable_by_key(Weak::as_ptr);
            self.0.dedup_by_key(|item| item.as_ptr());
            self.0.try_reserve(self.0.len().max(1))?;
        }
        self.0.push(Arc::downgrade(item));
        Ok(())
    }

    pub fn into_living(self) -> impl Iterator<Item = Arc<T>> {
        self.0.into_iter().filter_map(|item| item.upgrade())
    }
}
