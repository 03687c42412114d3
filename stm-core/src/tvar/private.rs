//! Values that one thread can take out of the reach of transactions for a while.

use super::{TVar, Tx, atomically, this_thread};
use crate::{Error, Result, raw};
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

#[derive(Clone)]
enum State<T> {
    Shared(Arc<T>),
    /// Private to the thread with this number.
    Private(u64),
}

/// A transactional variable that a thread can privatize, to work on its value with plain code.
///
/// While it is private, the value can only be reached through the [`Private`] guard. Other threads'
/// transactions that use the variable [retry](Tx::retry) until the guard is dropped; those of the
/// guard's own thread fail with [`Error::WouldDeadlock`]. A clone is another handle to it.
///
/// ```
/// use jungle_stm::{Privatizable, atomically};
///
/// let numbers = Privatizable::new(vec![3, 1, 2]);
/// let mut private = numbers.privatize()?;
/// private.sort();
/// drop(private);
/// assert_eq!(atomically(|tx| numbers.read(tx))?, [1, 2, 3]);
/// # Ok::<(), jungle_stm::Error>(())
/// ```
#[derive(Clone)]
pub struct Privatizable<T: 'static>(TVar<State<T>>);

impl<T: Clone + Send + Sync> Privatizable<T> {
    /// A variable that holds this value, and is shared.
    pub fn new(value: T) -> Self {
        Self(TVar::new(State::Shared(Arc::new(value))))
    }

    /// As [`TVar::named`].
    #[must_use]
    pub fn named(self, name: &str) -> Self {
        Self(self.0.named(name))
    }

    /// As [`TVar::with`].
    pub fn with<R>(&self, tx: &Tx, look: impl FnOnce(&T) -> R) -> Result<R> {
        self.0
            .with(tx, |state| match state {
                State::Shared(value) => Ok(Some(look(value))),
                State::Private(owner) if *owner == this_thread() => Err(Error::WouldDeadlock),
                State::Private(_) => Ok(None),
            })??
            .map_or_else(|| tx.retry(), Ok)
    }

    /// As [`TVar::read`].
    pub fn read(&self, tx: &Tx) -> Result<T> {
        self.with(tx, T::clone)
    }

    /// As [`TVar::write`].
    pub fn write(&self, tx: &Tx, value: T) -> Result<()> {
        self.with(tx, |_| ())?;
        self.0.write(tx, State::Shared(Arc::new(value)))
    }

    /// As [`TVar::modify`].
    pub fn modify(&self, tx: &Tx, change: impl FnOnce(T) -> T) -> Result<()> {
        self.write(tx, change(self.read(tx)?))
    }

    /// Waits until the variable is shared, and makes it private to this thread. That clones the
    /// value once. Fails with [`Error::InTransaction`] inside a transaction, which could be undone.
    pub fn privatize(&self) -> Result<Private<T>> {
        self.privatize_after(|_| Ok(())).map(|((), guard)| guard)
    }

    /// Runs `body` and privatizes the variable, in one transaction.
    pub fn privatize_after<R>(
        &self,
        mut body: impl FnMut(&Tx) -> Result<R>,
    ) -> Result<(R, Private<T>)> {
        if raw::current().is_some() {
            return Err(Error::InTransaction);
        }
        let (result, value) = atomically(|tx| {
            let found = (body(tx)?, self.read(tx)?);
            self.0.write(tx, State::Private(this_thread()))?;
            Ok(found)
        })?;
        let guard = Private {
            value: Some(value),
            home: self.0.clone(),
            stays_on_its_thread: PhantomData,
        };
        Ok((result, guard))
    }
}

impl<T> fmt::Debug for Privatizable<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Privatizable").field(&self.0).finish()
    }
}

/// The only way to a privatized value. Dropping it publishes the value, also during a panic; inside
/// a transaction, once that has ended. If it is forgotten, the variable stays private.
///
/// No reference outlives the publication:
///
/// ```compile_fail,E0505
/// let numbers = jungle_stm::Privatizable::new(vec![1]);
/// let mut private = numbers.privatize().unwrap();
/// let plain: &mut Vec<i32> = &mut private;
/// drop(private);
/// plain.push(2);
/// ```
///
/// The variable itself gives no plain access:
///
/// ```compile_fail,E0614
/// let number = jungle_stm::Privatizable::new(1);
/// *number += 1;
/// ```
///
/// And the guard stays on its thread:
///
/// ```compile_fail,E0277
/// let private = jungle_stm::Privatizable::new(1).privatize().unwrap();
/// std::thread::spawn(move || drop(private));
/// ```
#[must_use = "dropping the guard publishes the value again"]
pub struct Private<T: Send + Sync + 'static> {
    /// `None` only while the guard is being dropped.
    value: Option<T>,
    home: TVar<State<T>>,
    stays_on_its_thread: PhantomData<*const ()>,
}

impl<T: Send + Sync> Deref for Private<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.value.as_ref().expect("a guard has its value")
    }
}

impl<T: Send + Sync> DerefMut for Private<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.value.as_mut().expect("a guard has its value")
    }
}

impl<T: Send + Sync + fmt::Debug> fmt::Debug for Private<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Private").field(&**self).finish()
    }
}

impl<T: Send + Sync> Drop for Private<T> {
    fn drop(&mut self) {
        if let Some(value) = self.value.take() {
            publish(self.home.clone(), Arc::new(value));
        }
    }
}

/// Publishes in a transaction of its own, which no abort of the caller's can undo.
fn publish<T: Send + Sync>(home: TVar<State<T>>, value: Arc<T>) {
    let published = match raw::current() {
        Some(handle) => Tx::from_handle(handle).on_end(|_| publish(home, value)),
        None => atomically(|tx| home.write(tx, State::Shared(value.clone()))),
    };
    if let (Err(error), false) = (published, std::thread::panicking()) {
        panic!("a private value could not be published: {error}");
    }
}
