//! Privatizing a value, and publishing it again.

use crate::support::{Ledger, get};
use jungle_stm::{Error, Privatizable, TVar, atomically};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

#[test]
fn no_transaction_reaches_a_private_value() {
    let variable = Privatizable::new(1);
    let mut private = variable.privatize().unwrap();
    *private = 2;
    let own_read = atomically(|tx| variable.read(tx));
    assert_eq!(own_read, Err(Error::WouldDeadlock));
    assert_eq!(variable.privatize().unwrap_err(), Error::WouldDeadlock);
    let give_up = |tx: &jungle_stm::Tx| tx.retry_for(Duration::ZERO);
    let try_write = || atomically(|tx| tx.or_else(|tx| variable.write(tx, 9), give_up));
    let from_another_thread = std::thread::scope(|scope| scope.spawn(try_write).join().unwrap());
    assert_eq!(from_another_thread, Err(Error::Timeout));
    std::thread::scope(|scope| {
        let reader = scope.spawn(|| atomically(|tx| variable.read(tx)));
        *private = 3;
        drop(private);
        assert_eq!(reader.join().unwrap(), Ok(3));
    });
}

#[test]
fn private_and_transactional_updates_are_all_kept() {
    let (pair, privatized) = (Privatizable::new((0, 0)), TVar::new(0));
    let in_private = || {
        let count = |tx: &_| privatized.modify(tx, |count| count + 1);
        let ((), mut private) = pair.privatize_after(count).unwrap();
        private.0 += 1;
        std::thread::yield_now();
        private.1 += 1;
    };
    let in_transaction = || atomically(|tx| pair.modify(tx, |(a, b)| (a + 1, b + 1))).unwrap();
    std::thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| (0..100).for_each(|_| in_private()));
            scope.spawn(|| (0..100).for_each(|_| in_transaction()));
        }
    });
    assert_eq!(atomically(|tx| pair.read(tx)), Ok((400, 400)));
    assert_eq!(get(&privatized), 200);
}

#[test]
fn a_guard_publishes_during_a_panic_and_in_a_transaction_that_aborts() {
    let variable = Privatizable::new(0);
    let panicked = catch_unwind(AssertUnwindSafe(|| {
        let mut private = variable.privatize().unwrap();
        *private += 1;
        panic!("while private");
    }));
    assert!(panicked.is_err());

    let mut private = variable.privatize().ok();
    **private.as_mut().unwrap() += 1;
    let aborted = atomically(|_| {
        atomically(|_| {
            private = None;
            Err::<(), _>(Error::Cancelled)
        })
    });
    assert_eq!(aborted, Err(Error::Cancelled));
    assert_eq!(atomically(|tx| variable.read(tx)), Ok(2));
}

#[test]
fn privatizing_inside_a_transaction_is_refused() {
    let variable = Privatizable::new(0);
    let inside = atomically(|_| variable.privatize().map(drop));
    assert_eq!(inside, Err(Error::InTransaction));
}

#[test]
fn a_guard_may_outlive_its_variable_or_be_forgotten() {
    let ledger = Ledger::default();
    let private = Privatizable::new(ledger.value(1)).privatize().unwrap();
    ledger.settles_at(1);
    drop(private);
    ledger.settles_at(0);

    let variable = Privatizable::new(ledger.value(2));
    std::mem::forget(variable.privatize().unwrap());
    let read = atomically(|tx| variable.read(tx).map(drop));
    assert_eq!(read, Err(Error::WouldDeadlock));
    drop(variable);
    ledger.settles_at(1);
}
