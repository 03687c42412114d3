//! The hash map.

use crate::embed::{Entry, Map};
use crate::tvar::Slot;
use crate::{Result, Tx};
use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Arc;

/// A transactional hash map in which operations on different keys never conflict.
///
/// That holds for absent keys, for equal hashes and while the map grows. Only the operations on the
/// whole map, such as [`len`](Self::len), conflict with insertions and removals of any key, and
/// even they never make those run again. A transaction that retries is woken only for its own keys.
///
/// A clone is another handle to the same map. Keys and values are dropped some time after their
/// last use, on any thread: see [`collect`](crate::collect).
///
/// ```
/// use jungle_stm::{TMap, atomically};
///
/// let stock: TMap<String, u32> = TMap::new();
/// atomically(|tx| stock.insert(tx, "pears".into(), 3))?;
/// atomically(|tx| {
///     let pears = stock.remove(tx, "pears")?.unwrap_or(0);
///     stock.insert(tx, "fruit".into(), pears)
/// })?;
/// assert_eq!(atomically(|tx| stock.to_vec(tx))?, [("fruit".to_string(), 3)]);
/// # Ok::<(), jungle_stm::Error>(())
/// ```
pub struct TMap<K, V, S = RandomState>(Arc<(Map<K, Slot<V>>, S)>)
where
    K: Send + Sync + 'static,
    V: Clone + Send + Sync + 'static;

impl<K: Send + Sync, V: Clone + Send + Sync> TMap<K, V> {
    /// An empty map.
    pub fn new() -> Self {
        Self::default()
    }
}

impl<K: Send + Sync, V: Clone + Send + Sync, S> TMap<K, V, S> {
    /// An empty map that hashes its keys with `hasher`.
    pub fn with_hasher(hasher: S) -> Self {
        Self(Arc::new((Map::default(), hasher)))
    }

    #[inline]
    fn cells(&self) -> &Map<K, Slot<V>> {
        &self.0.0
    }

    /// How many keys there are. It takes time for each thread that has changed the map, not for
    /// each key.
    pub fn len(&self, tx: &Tx) -> Result<usize> {
        self.cells().len(tx.handle())
    }

    /// Whether there is no key.
    pub fn is_empty(&self, tx: &Tx) -> Result<bool> {
        Ok(self.len(tx)? == 0)
    }

    /// Calls `visit` with each key and its value, in no particular order.
    pub fn for_each(&self, tx: &Tx, mut visit: impl FnMut(&K, V) -> Result<()>) -> Result<()> {
        self.cells().for_each(tx.handle(), |entry| {
            let value = entry.get()?;
            value.map_or(Ok(()), |value| visit(entry.key(), value))
        })
    }

    /// All keys and their values, in no particular order.
    pub fn to_vec(&self, tx: &Tx) -> Result<Vec<(K, V)>>
    where
        K: Clone,
    {
        let mut pairs = Vec::new();
        self.for_each(tx, |key, value| {
            pairs.push((key.clone(), value));
            Ok(())
        })?;
        Ok(pairs)
    }

    /// Removes all keys.
    pub fn clear(&self, tx: &Tx) -> Result<()> {
        let remove = |entry: Entry<'_, K, Slot<V>>| entry.set(None).map(drop);
        self.cells().for_each(tx.handle(), remove)
    }

    /// Starts to drop the copies that the map keeps of keys that were removed or looked up in vain.
    /// It does so itself when they are several times as many as the keys that are present.
    pub fn shrink_to_fit(&self) {
        self.cells().trim();
    }
}

impl<K, V, S> TMap<K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync,
    V: Clone + Send + Sync,
    S: BuildHasher,
{
    #[inline(always)]
    fn entry<Q>(&self, tx: &Tx, key: &Q) -> Result<Entry<'_, K, Slot<V>>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.cells().entry(
            tx.handle(),
            self.0.1.hash_one(key),
            |other| Ok(other.borrow() == key),
            || Ok(key.to_owned()),
        )
    }

    /// A clone of the key's value. The map keeps a copy of an absent key for a while, which is how
    /// the transaction notices an insertion of that key and of no other.
    #[inline]
    pub fn get<Q>(&self, tx: &Tx, key: &Q) -> Result<Option<V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.entry(tx, key)?.get()
    }

    /// Whether the key has a value.
    #[inline]
    pub fn contains_key<Q>(&self, tx: &Tx, key: &Q) -> Result<bool>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.entry(tx, key)?.is_present()
    }

    /// Sets the key's value, and returns the old one.
    #[inline]
    pub fn insert(&self, tx: &Tx, key: K, value: V) -> Result<Option<V>> {
        replace(&self.entry(tx, &key)?, Some(value))
    }

    /// Removes the key, and returns its value.
    #[inline]
    pub fn remove<Q>(&self, tx: &Tx, key: &Q) -> Result<Option<V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        replace(&self.entry(tx, key)?, None)
    }

    /// Sets the key's value to what `change` makes of it, with one search. `None` means absent.
    #[inline]
    pub fn modify<Q>(
        &self,
        tx: &Tx,
        key: &Q,
        change: impl FnOnce(Option<V>) -> Option<V>,
    ) -> Result<()>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let entry = self.entry(tx, key)?;
        entry.set(change(entry.get()?)).map(drop)
    }
}

#[inline]
fn replace<K: Send + Sync, V: Clone + Send + Sync>(
    entry: &Entry<'_, K, Slot<V>>,
    value: Option<V>,
) -> Result<Option<V>> {
    let old = entry.get()?;
    entry.set(value).map(|_| old)
}

impl<K: Send + Sync, V: Clone + Send + Sync, S: Default> Default for TMap<K, V, S> {
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

impl<K: Send + Sync, V: Clone + Send + Sync, S> Clone for TMap<K, V, S> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K: Send + Sync, V: Clone + Send + Sync, S> fmt::Debug for TMap<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TMap").finish_non_exhaustive()
    }
}
