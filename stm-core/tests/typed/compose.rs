//! Blocking, alternatives, aborts, actions, irrevocability and names.

use crate::support::{eventually, get, set};
use jungle_stm::{Abort, Error, TVar, Tx, atomically, raw, try_atomically};
use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

#[test]
fn a_retry_of_both_alternatives_waits_for_either() {
    for woken_by in 0..2 {
        let (flags, attempts) = ([TVar::new(false), TVar::new(false)], AtomicU32::new(0));
        let scribble = TVar::new(0);
        let take = |tx: &Tx, which: usize| {
            scribble.modify(tx, |count| count + 1)?;
            let is_set = flags[which].read(tx)?;
            attempts.fetch_add(1, SeqCst);
            tx.block_until(is_set).map(|()| which)
        };
        std::thread::scope(|scope| {
            let waiter =
                scope.spawn(|| atomically(|tx| tx.or_else(|tx| take(tx, 0), |tx| take(tx, 1))));
            eventually("both alternatives ran", || attempts.load(SeqCst) >= 2);
            set(&flags[woken_by], true);
            assert_eq!(waiter.join().unwrap(), Ok(woken_by));
        });
        assert_eq!(get(&scribble), 1);
    }
}

#[test]
fn a_timed_retry_fails_the_whole_transaction() {
    let variable = TVar::new(0);
    let result = atomically(|tx| {
        variable.modify(tx, |count| count + 1)?;
        _ = atomically(|inner| inner.retry_for::<()>(Duration::from_millis(2)));
        Ok(())
    });
    assert_eq!((result, get(&variable)), (Err(Error::Timeout), 0));
}

#[test]
fn a_retry_that_nothing_could_end_is_an_error() {
    assert_eq!(atomically(|tx| tx.retry::<()>()), Err(Error::EmptyRetry));
    let flag = TVar::new(false);
    let irrevocable = atomically(|tx| {
        tx.make_irrevocable()?;
        tx.block_until(flag.read(tx)?)
    });
    assert_eq!(irrevocable, Err(Error::Irrevocable));
}

#[test]
fn an_abort_carries_its_value_and_undoes_its_own_level() {
    let (outer, inner) = (TVar::new(0), TVar::new(0));
    let result = atomically(|tx| {
        outer.write(tx, 1)?;
        Ok(try_atomically(|tx| {
            inner.write(tx, 2)?;
            tx.abort::<(), _>(format!("saw {}", inner.read(tx)?))
        }))
    });
    assert_eq!(result, Ok(Err(Abort::Value("saw 2".to_string()))));
    assert_eq!((get(&outer), get(&inner)), (1, 0));

    let ignored = try_atomically(|tx| {
        inner.write(tx, 3)?;
        _ = tx.abort::<(), _>(7);
        Ok::<(), Abort<i32>>(())
    });
    assert_eq!(ignored, Err(Abort::Error(Error::Cancelled)));
    assert_eq!(get(&inner), 0);
}

#[test]
fn an_error_of_any_type_aborts_also_from_an_alternative() {
    let variable = TVar::new(0);
    let result = try_atomically(|tx| -> Result<i32, Box<dyn std::error::Error>> {
        variable.write(tx, 1)?;
        tx.try_or_else(|tx| Ok(tx.retry()?), |_| Ok("seven".parse()?))
    });
    assert!(result.unwrap_err().is::<std::num::ParseIntError>());
    assert_eq!(get(&variable), 0);
}

#[test]
fn actions_run_once_in_order_for_the_outcome_of_their_level() {
    let log = Rc::new(RefCell::new(Vec::new()));
    let note = |text: &'static str| {
        let log = log.clone();
        move || log.borrow_mut().push(text)
    };
    atomically(|tx| {
        tx.on_commit(note("first"))?;
        tx.on_abort(note("outer abort"))?;
        let undone = |tx: &Tx| {
            tx.on_commit(note("inner commit"))?;
            tx.on_abort(note("undo 1"))?;
            tx.on_abort(note("undo 2"))?;
            tx.retry()
        };
        tx.or_else(undone, |tx| tx.on_commit(note("second")))
    })
    .unwrap();
    assert_eq!(*log.borrow(), ["undo 2", "undo 1", "first", "second"]);
    assert_eq!(Rc::strong_count(&log), 1);
}

#[test]
fn a_panic_in_an_action_is_passed_on_after_the_others() {
    let variable = TVar::new(0);
    let panicked = catch_unwind(AssertUnwindSafe(|| {
        atomically(|tx| {
            variable.write(tx, 1)?;
            tx.on_commit(|| panic!("in an action"))?;
            let variable = variable.clone();
            tx.on_commit(move || set(&variable, get(&variable) + 10))
        })
    }));
    assert_eq!(panicked.unwrap_err().downcast_ref(), Some(&"in an action"));
    assert_eq!((get(&variable), raw::current()), (11, None));
}

#[test]
fn what_follows_make_irrevocable_runs_once() {
    let (counter, effects) = (TVar::new(0), AtomicU32::new(0));
    let step = |tx: &Tx| {
        let count = counter.read(tx)?;
        tx.make_irrevocable()?;
        effects.fetch_add(1, SeqCst);
        std::thread::yield_now();
        counter.write(tx, count + 1)
    };
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| (0..50).for_each(|_| atomically(step).unwrap()));
        }
    });
    assert_eq!((get(&counter), effects.into_inner()), (150, 150));
}

#[test]
fn a_transaction_that_has_ended_reaches_nothing() {
    let variable = TVar::new(String::new());
    let stale = Tx::from_handle(atomically(|tx| Ok(tx.handle())).unwrap());
    assert_eq!(variable.read(&stale), Err(Error::EndedHandle));
    assert_eq!(variable.write(&stale, "x".into()), Err(Error::EndedHandle));
}

mod stepped {
    use super::*;
    use crate::support::Stepped;

    fn change(variable: &TVar<i32>) {
        let mut rival = Stepped::start();
        rival.step(|tx| variable.modify(tx, |n| n + 1)).unwrap();
        rival.commit().unwrap();
    }

    #[test]
    fn the_report_names_the_transaction_and_the_variable() {
        let (contested, mut attempts) = (TVar::new(0).named("contested"), 0);
        atomically(|tx| {
            tx.set_name("loser")?;
            attempts += 1;
            let seen = contested.read(tx)?;
            if attempts <= 2 {
                change(&contested);
            }
            contested.write(tx, seen + 10)
        })
        .unwrap();
        let report = jungle_stm::conflict_report().transactions;
        let entry = report.iter().find(|entry| entry.name == "loser").unwrap();
        assert_eq!((entry.conflicts, get(&contested)), (2, 12));
        assert_eq!(entry.words[0].1.as_deref(), Some("contested"));
    }

    #[test]
    fn an_error_made_of_a_conflict_is_not_returned() {
        let (variable, mut attempts) = (TVar::new(0), 0);
        let result = try_atomically(|tx| {
            attempts += 1;
            variable.read(tx)?;
            if attempts == 1 {
                change(&variable);
            }
            variable.read(tx).map_err(|_| Abort::Value("wrapped"))
        });
        assert_eq!((result, attempts), (Ok(1), 2));
    }
}
