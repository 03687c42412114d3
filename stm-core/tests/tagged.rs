//! The cells of the `tagged` engine. The litmus explorer covers its interleavings.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;

use jungle_stm::Error;
use jungle_stm::tagged::{Cell, atomically};

fn store_elsewhere(cell: &Cell, value: usize) {
    thread::scope(|scope| _ = scope.spawn(|| cell.store(value).unwrap()));
}

#[test]
fn a_store_of_the_same_value_still_makes_a_reader_run_again() {
    let (x, y, mut attempts) = (Cell::new(0), Cell::new(0), 0);
    store_elsewhere(&x, 1);
    let sum = atomically(|tx| {
        attempts += 1;
        let first = tx.read(&x)?;
        if attempts == 1 {
            store_elsewhere(&x, 1);
        }
        tx.nested(|tx| Ok(first + tx.read(&y)?))
    });
    assert_eq!((sum, attempts), (Ok(1), 2));
}

#[test]
fn an_error_or_a_panic_discards_the_writes_and_frees_the_lock() {
    let x = Cell::new(1);
    let cancelled = atomically(|tx| tx.write(&x, 2).and(Err::<(), _>(Error::Cancelled)));
    assert_eq!(cancelled, Err(Error::Cancelled));
    let panicking = || atomically::<()>(|tx| tx.write(&x, 3).map(|()| panic!("on purpose")));
    assert!(catch_unwind(AssertUnwindSafe(panicking)).is_err());
    assert_eq!(atomically(|tx| tx.read(&x)), Ok(1));
}

#[test]
fn a_nested_failure_discards_only_its_own_writes() {
    let (x, y) = (Cell::new(0), Cell::new(0));
    let inner = atomically(|tx| {
        tx.write(&x, 1)?;
        assert_eq!(x.store(9), Err(Error::InTransaction));
        assert_eq!(atomically(|_| Ok(())), Err(Error::InTransaction));
        Ok(tx.nested(|tx| tx.write(&y, 1).and(Err::<(), _>(Error::Cancelled))))
    });
    assert_eq!(inner, Ok(Err(Error::Cancelled)));
    assert_eq!((x.load(), y.load_dependent()), (1, 0));
}

#[test]
fn no_store_is_lost_under_a_commit() {
    const ROUNDS: usize = 20_000;
    // Stores set the high half, and transactions count in the low half.
    let (shared, total) = (Cell::new(0), Cell::new(0));
    let count = || {
        atomically(|tx| {
            tx.write(&total, tx.read(&total)? + 1)?;
            tx.write(&shared, tx.read(&shared)? + 1)
        })
    };
    thread::scope(|scope| {
        let counters = [(); 2].map(|()| scope.spawn(|| (0..ROUNDS).try_for_each(|_| count())));
        let mut round = 0;
        while !counters.iter().all(|counter| counter.is_finished()) {
            assert_eq!(shared.load() >> 32, round);
            round += 1;
            shared.store(round << 32).unwrap();
            (0..round % 64).for_each(|_| std::hint::spin_loop());
        }
    });
    assert_eq!(total.load(), 2 * ROUNDS);
}
