//! Every value is dropped exactly once, and never while it can be used.

use crate::support::{Counted, Ledger, Random, collect_hard, get, set};
use jungle_stm::{Error, Result, TVar, atomically, raw};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

#[test]
fn the_last_handle_drops_the_value_at_once() {
    let ledger = Ledger::default();
    let variable = TVar::new(ledger.value(1));
    let other = variable.clone();
    drop(variable);
    assert_eq!(ledger.alive(), 1);
    drop(other);
    assert_eq!(ledger.alive(), 0);
}

#[test]
fn commits_aborts_and_inner_aborts_drop_each_value_once() {
    let ledger = Ledger::default();
    let variable = TVar::new(ledger.value(0));
    for (commit_inner, commit_outer, expected) in [
        (false, false, 0),
        (true, false, 0),
        (false, true, 2),
        (true, true, 3),
    ] {
        let end = |commit: bool| commit.then_some(()).ok_or(Error::Cancelled);
        _ = atomically(|tx| {
            variable.write(tx, ledger.value(1))?;
            variable.write(tx, ledger.value(2))?;
            _ = atomically(|inner| {
                variable
                    .write(inner, ledger.value(3))
                    .and(end(commit_inner))
            });
            end(commit_outer)
        });
        ledger.settles_at(1);
        assert_eq!(get(&variable).number, expected);
    }
    drop(variable);
    ledger.settles_at(0);
}

#[test]
fn a_variable_may_be_moved_and_dropped_in_the_transaction_that_wrote_it() {
    let ledger = Ledger::default();
    for commit in [true, false] {
        _ = atomically(|tx| {
            let (boxed, inline) = (TVar::new(ledger.value(1)), TVar::new(1u64));
            boxed.write(tx, ledger.value(2))?;
            inline.write(tx, 2)?;
            let moved = Box::new((boxed, inline));
            assert_eq!((moved.0.read(tx)?.number, moved.1.read(tx)?), (2, 2));
            drop(moved);
            // These would get the memory of the variables, and then the write-back.
            let bystanders: Vec<_> = (0..64).map(|_| TVar::new(7u64)).collect();
            tx.on_commit(move || assert!(bystanders.iter().all(|other| get(other) == 7)))?;
            commit.then_some(()).ok_or(Error::Cancelled)
        });
        ledger.settles_at(0);
    }
}

#[test]
fn a_long_chain_of_variables_is_dropped_with_its_head() {
    #[derive(Clone)]
    struct Link(#[allow(dead_code)] Option<(Counted, TVar<Link>)>);
    let ledger = Ledger::default();
    let link = |rest, number| Link(Some((ledger.value(number), TVar::new(rest))));
    drop((0..500).fold(Link(None), link));
    assert_eq!(ledger.alive(), 0);
}

#[test]
fn a_panic_in_the_body_or_in_clone_aborts() {
    struct NoClone(#[allow(dead_code)] Counted);
    impl Clone for NoClone {
        fn clone(&self) -> Self {
            panic!("no clone")
        }
    }
    let ledger = Ledger::default();
    let (plain, hostile) = (
        TVar::new(ledger.value(1)),
        TVar::new(NoClone(ledger.value(1))),
    );
    for in_clone in [true, false] {
        let panicked = catch_unwind(AssertUnwindSafe(|| {
            atomically(|tx| -> Result<()> {
                plain.write(tx, ledger.value(2))?;
                atomically(|inner| hostile.write(inner, NoClone(ledger.value(2))))?;
                if in_clone {
                    hostile.read(tx)?;
                }
                panic!("in the body")
            })
        }));
        assert!(panicked.is_err() && raw::current().is_none());
        assert_eq!(get(&plain).number, 1);
        ledger.settles_at(2);
    }
}

#[test]
fn a_panic_in_a_late_drop_reaches_no_other_transaction_and_leaks_nothing() {
    struct Bomb(#[allow(dead_code)] Counted, bool);
    impl Drop for Bomb {
        fn drop(&mut self) {
            if self.1 {
                std::panic::resume_unwind(Box::new("in drop"));
            }
        }
    }
    let ledger = Ledger::default();
    let variable = TVar::new(Bomb(ledger.value(0), true));
    for number in 1..=600 {
        atomically(|tx| variable.write(tx, Bomb(ledger.value(number), number < 600))).unwrap();
    }
    ledger.settles_at(1);
}

#[test]
fn a_drop_may_run_transactions() {
    #[derive(Clone)]
    struct Reporter(TVar<u32>);
    impl Drop for Reporter {
        fn drop(&mut self) {
            atomically(|tx| self.0.modify(tx, |drops| drops + 1)).unwrap();
        }
    }
    let drops = TVar::new(0);
    let variable = TVar::new(None);
    let mut made = 0;
    for _ in 0..1000 {
        atomically(|tx| {
            made += 1;
            variable.write(tx, Some(Reporter(drops.clone())))
        })
        .unwrap();
    }
    drop(variable);
    crate::support::eventually("all are dropped", || {
        jungle_stm::collect();
        get(&drops) == made
    });
}

/// The closure given to `with` stands for any `Clone`, which can do the same through a nested
/// `atomically` or `raw`.
#[test]
fn a_lent_value_outlives_whatever_the_borrower_does_to_the_transaction() {
    let ledger = Ledger::default();
    let misdeeds: [fn(); 2] = [
        || _ = raw::current().unwrap().abort(),
        || _ = atomically(|tx| tx.retry_for::<()>(Duration::ZERO)),
    ];
    let cases = (0..8).map(|bits| (misdeeds[bits & 1], bits & 2 != 0, bits & 4 != 0));
    for (misdeed, is_own_write, is_busy) in cases {
        let variable = TVar::new(ledger.value(1));
        // A busy thread is pinned in another way.
        (0..usize::from(is_busy) * 5000).for_each(|_| atomically(|_| Ok(())).unwrap());
        let result = atomically(|tx| {
            variable.read(tx)?;
            if is_own_write {
                variable.write(tx, ledger.value(2))?;
            }
            variable.with(tx, |lent| {
                let serial = lent.serial;
                misdeed();
                let replace = || (set(&variable, ledger.value(3)), collect_hard());
                std::thread::scope(|scope| drop(scope.spawn(replace)));
                collect_hard();
                assert!(ledger.is_alive(serial));
            })
        });
        assert!(matches!(result, Err(Error::EndedHandle | Error::Timeout)));
    }
    ledger.settles_at(0);
}

#[test]
fn parallel_transfers_keep_the_total_and_drop_each_value_once() {
    let ledger = Ledger::default();
    let accounts: Vec<_> = (0..4).map(|_| TVar::new(ledger.value(10_000))).collect();
    let transfer = |random: &mut Random| {
        let [from, to] = [(); 2].map(|()| &accounts[random.below(4) as usize]);
        atomically(|tx| {
            from.modify(tx, |old| ledger.value(old.number - 1))?;
            to.modify(tx, |old| ledger.value(old.number + 1))?;
            let balances = accounts.iter().map(|one| one.with(tx, |v| v.number));
            assert_eq!(balances.sum::<Result<u64>>()?, 40_000);
            Ok(())
        })
    };
    std::thread::scope(|scope| {
        for mut random in (0..4).map(Random) {
            scope.spawn(move || (0..2000).for_each(|_| transfer(&mut random).unwrap()));
        }
    });
    ledger.settles_at(4);
}

mod stepped {
    use super::*;
    use crate::support::Stepped;

    #[test]
    fn another_thread_may_drop_a_variable_that_an_open_transaction_has_used() {
        let ledger = Ledger::default();
        let (boxed, inline) = (TVar::new(ledger.value(1)), TVar::new(1u64));
        let mut open = Stepped::start();
        open.step(|tx| boxed.write(tx, ledger.value(2))).unwrap();
        open.step(|tx| inline.write(tx, 2)).unwrap();
        drop((boxed, inline));
        collect_hard();
        assert_eq!(ledger.alive(), 2);
        let bystanders: Vec<_> = (0..64).map(|_| TVar::new(7u64)).collect();
        assert_eq!(open.commit(), Ok(()));
        assert!(bystanders.iter().all(|other| get(other) == 7));
        ledger.settles_at(0);
    }

    #[test]
    fn a_swallowed_conflict_cannot_commit() {
        let ledger = Ledger::default();
        let (source, target) = (TVar::new(0), TVar::new(ledger.value(0)));
        let mut attempts = 0;
        atomically(|tx| {
            attempts += 1;
            let seen = source.read(tx).unwrap_or(99);
            if attempts == 1 {
                let mut rival = Stepped::start();
                rival.step(|tx| source.write(tx, 5)).unwrap();
                rival.commit().unwrap();
                assert_eq!(source.read(tx), Err(Error::Conflict));
            }
            _ = target.write(tx, ledger.value(seen));
            Ok(())
        })
        .unwrap();
        assert_eq!((attempts, get(&target).number), (2, 5));
        ledger.settles_at(1);
    }
}
