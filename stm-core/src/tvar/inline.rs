//! Values that are kept in the word itself, so that a write allocates nothing.

use std::any::TypeId;
use std::num::{NonZeroU32, NonZeroU64, NonZeroUsize};

/// A small value that [`TVar::packed`](crate::TVar::packed) keeps in one word, with no allocation.
///
/// Integers, floats, `bool` and `char` are kept that way anyway.
///
/// ```
/// use jungle_stm::{Pack, TVar, atomically};
///
/// #[derive(Clone, Copy, Debug, PartialEq)]
/// struct Point(u16, u16);
///
/// impl Pack for Point {
///     fn pack(self) -> usize {
///         usize::from(self.0) << 16 | usize::from(self.1)
///     }
///     fn unpack(word: usize) -> Self {
///         Point((word >> 16) as u16, word as u16)
///     }
/// }
///
/// let at = TVar::packed(Point(1, 2));
/// atomically(|tx| at.modify(tx, |Point(x, y)| Point(y, x)))?;
/// assert_eq!(atomically(|tx| at.read(tx))?, Point(2, 1));
/// # Ok::<(), jungle_stm::Error>(())
/// ```
pub trait Pack: Copy {
    /// The value as a word.
    fn pack(self) -> usize;

    /// The value that [`pack`](Self::pack) made this word of.
    fn unpack(word: usize) -> Self;
}

/// The functions of [`Pack`], for code that does not know that `T` has them.
pub struct Packing<T> {
    pub pack: fn(T) -> usize,
    pub unpack: fn(usize) -> T,
}

/// Whether `T` is known to be `Copy`, to fit a word, and to have neither padding nor pointers.
/// Size and `needs_drop` cannot tell that. The compiler reduces this to a constant.
#[inline(always)]
pub fn is_primitive<T: 'static>() -> bool {
    macro_rules! is_one_of {
        ($($primitive:ty),*) => { $(TypeId::of::<T>() == TypeId::of::<$primitive>())||* };
    }
    size_of::<T>() <= size_of::<usize>()
        && (is_one_of!(usize, u64, u32, u16, u8, isize, i64, i32, i16, i8)
            || is_one_of!(f64, f32, bool, char, ())
            || is_one_of!(NonZeroUsize, NonZeroU64, NonZeroU32)
            || is_one_of!(Option<NonZeroUsize>, Option<NonZeroU64>, Option<NonZeroU32>))
}

/// The word that holds a primitive value.
///
/// # Safety
///
/// `T` is [primitive](is_primitive).
#[inline(always)]
pub unsafe fn to_word<T>(value: T) -> usize {
    let mut word = 0usize;
    // SAFETY: the value fits, and all of its bytes are initialized.
    unsafe { (&raw mut word).cast::<T>().write_unaligned(value) };
    word
}

/// The inverse of [`to_word`].
///
/// # Safety
///
/// The word came from `to_word::<T>`.
#[inline(always)]
pub unsafe fn from_word<T>(word: usize) -> T {
    // SAFETY: the caller's promise; `T` is `Copy`.
    unsafe { (&raw const word).cast::<T>().read_unaligned() }
}
