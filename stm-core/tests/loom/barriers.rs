//! Non-transactional reads beside a commit of two words.

use crate::harness::{Thread, X, Y, check, holds};
use jungle_stm::ReadKind::{Dependent, Independent};
use jungle_stm::engine::{Fault, Limits};

/// Whether a reader that sees the commit's first word sees its second too.
fn sees_all_or_nothing(main: &mut Thread, reader: fn(&mut Thread) -> (usize, usize)) -> bool {
    let writer = main.spawn(|t| t.atomically(|t| t.write(X, 1).and(t.write(Y, 1))));
    let seen = reader(main);
    writer();
    seen != (1, 0)
}

#[test]
fn barriers_hide_a_write_back() {
    check(&[Fault::EarlyRelease], |main| {
        sees_all_or_nothing(main, |t| {
            (t.nt_read(X, Independent), t.nt_read(Y, Independent))
        })
    });
}

#[test]
fn a_plain_load_may_follow_a_barrier() {
    check(&[Fault::EarlyRelease], |main| {
        sees_all_or_nothing(main, |t| (t.nt_read(X, Independent), t.load(Y)))
    });
}

#[test]
fn a_dependent_read_may_follow_a_plain_load() {
    check(&[], |main| {
        sees_all_or_nothing(main, |t| (t.load(X), t.nt_read(Y, Dependent)))
    });
    assert!(!holds(Limits::TUNED, None, |main| sees_all_or_nothing(
        main,
        |t| (t.load(X), t.load(Y))
    )));
}

#[test]
fn an_empty_transaction_waits_for_the_write_back() {
    check(&[Fault::NoWaitForWriteBack], |main| {
        sees_all_or_nothing(main, |t| {
            let x = t.load(X);
            t.atomically(|_| Ok(()));
            (x, t.load(Y))
        })
    });
}

#[test]
fn an_aborted_transaction_waits_for_the_write_back() {
    check(&[Fault::NoWaitForWriteBack], |main| {
        sees_all_or_nothing(main, |t| {
            let x = t.load(X);
            t.begin();
            t.abort();
            (x, t.load(Y))
        })
    });
}

#[test]
fn a_plain_load_never_sees_an_overwritten_or_aborted_value() {
    check(&[], |main| {
        let writer = main.spawn(|t| {
            t.begin();
            t.write(X, 7).unwrap();
            t.abort();
            t.atomically(|t| t.write(X, 8).and(t.write(Y, 1)).and(t.write(X, 1)));
        });
        let seen = main.load(X);
        writer();
        seen <= 1 && main.load(X) == 1
    });
}

#[test]
fn a_barrier_waits_for_a_serial_transaction() {
    let program = |main: &mut Thread, read: fn(&Thread) -> usize| {
        let writer = main.spawn(|t| {
            t.atomically(|t| {
                // SAFETY: nothing is buffered.
                unsafe { t.tx.make_serial(&*t.engine) }?;
                t.store(X, 7);
                t.store(X, 1);
                Ok(())
            });
        });
        let seen = read(main);
        writer();
        seen != 7
    };
    check(&[], move |main| {
        program(main, |t| t.nt_read(X, Independent))
    });
    assert!(!holds(Limits::TUNED, None, move |main| program(
        main,
        |t| t.load(X)
    )));
}
