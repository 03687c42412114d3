//! Transactional variables.

use super::inline::{self, Pack, Packing};
use super::{Tx, boxed};
use crate::Result;
use crate::embed::defer_drop;
use crate::raw::{self, Hook, Outcome};
use std::fmt;
use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize, fence};

struct Shared<T: 'static> {
    word: AtomicUsize,
    /// The `TVar`s, and one for each write of a box whose transaction is still open.
    owners: AtomicUsize,
    packing: Option<&'static Packing<T>>,
    has_name: AtomicBool,
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        if *self.has_name.get_mut() {
            _ = raw::label(self.word.as_ptr(), None);
        }
    }
}

/// A variable that only transactions can read and write.
///
/// A clone is another handle to the same variable, as with [`Arc`](std::sync::Arc), and the current
/// value is dropped with the last handle. A value that a write has replaced, or that an aborted
/// transaction wrote, is dropped later, on any thread: see [`collect`](crate::collect).
///
/// There is no way to the value without a transaction:
///
/// ```compile_fail,E0061
/// let protected = jungle_stm::TVar::new(1);
/// let seen = protected.read();
/// ```
///
/// Nor does a reference to it outlive its read:
///
/// ```compile_fail,E0521
/// let protected = jungle_stm::TVar::new(String::new());
/// let mut leaked: Option<&String> = None;
/// jungle_stm::atomically(|tx| protected.with(tx, |text| leaked = Some(text)));
/// ```
///
/// And it holds only what threads may share:
///
/// ```compile_fail,E0277
/// let protected = jungle_stm::TVar::new(std::rc::Rc::new(1));
/// ```
pub struct TVar<T: 'static> {
    shared: NonNull<Shared<T>>,
    owns: PhantomData<T>,
}

// SAFETY: as for `Arc`: threads share the value, and any of them may drop it.
unsafe impl<T: Send + Sync> Send for TVar<T> {}
// SAFETY: as above.
unsafe impl<T: Send + Sync> Sync for TVar<T> {}

// A panic aborts the transaction, so it leaves no variable half changed.
impl<T: RefUnwindSafe> UnwindSafe for TVar<T> {}
impl<T: RefUnwindSafe> RefUnwindSafe for TVar<T> {}

impl<T> TVar<T> {
    #[inline(always)]
    fn shared(&self) -> &Shared<T> {
        // SAFETY: it outlives its owners.
        unsafe { self.shared.as_ref() }
    }
}

impl<T: Send + Sync> TVar<T> {
    /// A variable that holds this value.
    pub fn new(value: T) -> Self {
        if inline::is_primitive::<T>() {
            // SAFETY: `T` is primitive.
            return Self::with_word(unsafe { inline::to_word(value) }, None);
        }
        Self::with_word(boxed::to_word(value), None)
    }

    /// A variable that keeps its values in one word, so that a write allocates nothing.
    pub fn packed(value: T) -> Self
    where
        T: Pack,
    {
        let packing = const {
            &Packing {
                pack: T::pack,
                unpack: T::unpack,
            }
        };
        Self::with_word(value.pack(), Some(packing))
    }

    fn with_word(word: usize, packing: Option<&'static Packing<T>>) -> Self {
        let shared = Box::new(Shared {
            word: AtomicUsize::new(word),
            owners: AtomicUsize::new(1),
            packing,
            has_name: AtomicBool::new(false),
        });
        Self {
            shared: Box::leak(shared).into(),
            owns: PhantomData,
        }
    }

    /// Names the variable in the [conflict report](crate::conflict_report) and in histories.
    #[must_use]
    pub fn named(self, name: &str) -> Self {
        // Relaxed: the count of owners orders this before the drop.
        self.shared().has_name.store(true, Relaxed);
        // It fails only without memory, and the variable then shows as an address.
        _ = raw::label(self.shared().word.as_ptr(), Some(name));
        self
    }

    /// Lends the value to `look`, which saves the clone that [`read`](Self::read) makes.
    #[inline]
    pub fn with<R>(&self, tx: &Tx, look: impl FnOnce(&T) -> R) -> Result<R> {
        let (handle, word) = (tx.handle(), self.shared().word.as_ptr());
        // SAFETY: the word outlives the transaction, its box outlives `self`, and `write` encodes
        // values as they are decoded here.
        unsafe {
            if inline::is_primitive::<T>() {
                return Ok(look(&inline::from_word(handle.read(word)?)));
            }
            if let Some(packing) = self.shared().packing {
                return Ok(look(&(packing.unpack)(handle.read(word)?)));
            }
            Ok(boxed::read(handle, word, look)?.expect("a variable always has a value"))
        }
    }

    /// A clone of the value.
    #[inline]
    pub fn read(&self, tx: &Tx) -> Result<T>
    where
        T: Clone,
    {
        self.with(tx, T::clone)
    }

    /// Sets the value. Other threads see it once the transaction has committed.
    #[inline]
    pub fn write(&self, tx: &Tx, value: T) -> Result<()> {
        let (handle, word) = (tx.handle(), self.shared().word.as_ptr());
        // SAFETY: the word outlives the transaction, and keeps its box while it has an owner.
        unsafe {
            if inline::is_primitive::<T>() {
                return handle.write(word, inline::to_word(value));
            }
            if let Some(packing) = self.shared().packing {
                return handle.write(word, (packing.pack)(value));
            }
            self.own_until_end(tx)?;
            boxed::write(handle, word, Some(value))
        }
    }

    /// Keeps the variable alive until the innermost level is undone or finally committed.
    fn own_until_end(&self, tx: &Tx) -> Result<()> {
        unsafe fn release<T: 'static>([shared, _]: [usize; 2], _: Outcome) {
            let shared = std::ptr::with_exposed_provenance_mut::<Shared<T>>(shared);
            drop(TVar {
                // SAFETY: it is the pointer of the clone that `own_until_end` forgot.
                shared: unsafe { NonNull::new_unchecked(shared) },
                owns: PhantomData,
            });
        }
        let owner = self.clone();
        let (call, data) = (release::<T>, [owner.shared.as_ptr().expose_provenance(), 0]);
        // SAFETY: the hook takes over `owner`.
        unsafe { tx.handle().on_end(Hook { call, data }) }?;
        std::mem::forget(owner);
        Ok(())
    }

    /// Sets the value, and returns the old one.
    #[inline]
    pub fn replace(&self, tx: &Tx, value: T) -> Result<T>
    where
        T: Clone,
    {
        let old = self.read(tx)?;
        self.write(tx, value).map(|()| old)
    }

    /// Sets the value to what `change` makes of it.
    #[inline]
    pub fn modify(&self, tx: &Tx, change: impl FnOnce(T) -> T) -> Result<()>
    where
        T: Clone,
    {
        self.write(tx, change(self.read(tx)?))
    }
}

impl<T> Clone for TVar<T> {
    fn clone(&self) -> Self {
        // Relaxed: `self` keeps the variable alive. Only `mem::forget` can count this high.
        if self.shared().owners.fetch_add(1, Relaxed) > isize::MAX as usize {
            std::process::abort();
        }
        Self {
            shared: self.shared,
            owns: PhantomData,
        }
    }
}

impl<T> Drop for TVar<T> {
    fn drop(&mut self) {
        // Release pairs with the fence below, in the drop of the last owner.
        if self.shared().owners.fetch_sub(1, Release) != 1 {
            return;
        }
        fence(Acquire);
        let is_boxed = !inline::is_primitive::<T>() && self.shared().packing.is_none();
        let word = self.shared().word.load(Relaxed);
        // SAFETY: this was the last owner. So nobody is reading the box or has a write of another
        // pending, while the word may still be in logs and has to wait.
        unsafe {
            let _value = is_boxed.then(|| boxed::from_word::<T>(word));
            defer_drop(self.shared.as_ptr(), size_of::<Shared<T>>());
        }
    }
}

/// Handles are equal if they are to the same variable.
impl<T> PartialEq for TVar<T> {
    fn eq(&self, other: &Self) -> bool {
        self.shared == other.shared
    }
}

impl<T> Eq for TVar<T> {}

impl<T: Default + Send + Sync> Default for TVar<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: Send + Sync> From<T> for TVar<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

/// Shows the variable's address, as the conflict report does, and not its value.
impl<T> fmt::Debug for TVar<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "TVar({:p})", self.shared().word.as_ptr())
    }
}
