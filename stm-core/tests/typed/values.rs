//! How a variable holds its value: in its own word, or in a block of any size.

use crate::allocator::ALLOCATIONS;
use crate::support::get;
use jungle_stm::{Pack, TVar, atomically};

#[test]
fn small_values_are_written_without_allocating() {
    #[derive(Clone, Copy, Debug, PartialEq)]
    struct Parity(bool);
    impl Pack for Parity {
        fn pack(self) -> usize {
            self.0.into()
        }
        fn unpack(word: usize) -> Self {
            Self(word != 0)
        }
    }
    let (count, ratio) = (TVar::new(0i16), TVar::new(0.0f64));
    let (letter, parity) = (TVar::new('a'), TVar::packed(Parity(false)));
    let allocations_of_a_step = |_| {
        let before = ALLOCATIONS.get();
        atomically(|tx| {
            count.modify(tx, |count| count - 1)?;
            ratio.modify(tx, |ratio| ratio + 0.5)?;
            letter.write(tx, '\u{1f334}')?;
            parity.modify(tx, |Parity(odd)| Parity(!odd))
        })
        .unwrap();
        ALLOCATIONS.get() - before
    };
    // The logs grow at first, and housekeeping may allocate now and then.
    let with_allocations = (0..1001).map(allocations_of_a_step).filter(|&n| n != 0);
    assert!(with_allocations.count() < 100);
    assert_eq!((get(&count), get(&ratio)), (-1001, 500.5));
    assert_eq!((get(&letter), get(&parity)), ('\u{1f334}', Parity(true)));
}

#[test]
fn values_of_any_size_and_alignment_are_kept() {
    #[derive(Clone, Debug, PartialEq)]
    #[repr(align(256))]
    struct Aligned(u8);
    #[derive(Clone, Debug, PartialEq)]
    struct Nothing;
    fn round_trip<T: Clone + Send + Sync + PartialEq + std::fmt::Debug + 'static>(old: T, new: T) {
        let variable = TVar::new(old.clone());
        assert_eq!(atomically(|tx| variable.replace(tx, new.clone())), Ok(old));
        assert_eq!(get(&variable), new);
    }
    round_trip(Aligned(1), Aligned(2));
    round_trip(Nothing, Nothing);
    round_trip((), ());
    round_trip((1u8, 2u32), (3, 4));
    round_trip(None, Some(7u32));
    round_trip(u128::MAX, 1);
    round_trip(i8::MIN, -1);
    round_trip("one", "two");
}
