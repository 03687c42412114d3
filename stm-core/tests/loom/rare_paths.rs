//! Sleeping, watched reads and reservations, with thresholds shrunk to reach them.

use crate::harness::{EAGER, Thread, X, Y, check, check_with};
use jungle_stm::Error;
use jungle_stm::engine::{Counter, Fault, Protocol, Update};

/// Whether a transaction that waits for `X` either sees the write or is woken by it.
fn is_woken(main: &mut Thread, writer: fn(&mut Thread)) -> bool {
    let writer = main.spawn(writer);
    main.begin();
    let watch = match main.read(X) {
        // SAFETY: only `X` was read.
        Ok(0) => unsafe { main.tx.retry(&*main.engine, None) }.ok(),
        _ => None,
    };
    main.abort();
    writer();
    watch.is_none_or(|watch| watch.is_raised())
}

#[test]
fn a_commit_wakes_a_sleeper() {
    check(&[Fault::NoCheckBeforeSleep, Fault::NoAlarm], |main| {
        is_woken(main, |t| t.atomically(|t| t.write(X, 1)))
    });
}

#[test]
fn a_non_transactional_write_wakes_a_sleeper() {
    check(&[Fault::NoCheckBeforeSleep, Fault::NoAlarm], |main| {
        is_woken(main, |t| t.nt_write(X, 1))
    });
}

#[test]
fn a_sleeper_that_wakes_sees_the_write() {
    check(&[Fault::NoWaitForWriteBack], |main| {
        main.begin();
        main.read(X).unwrap();
        // SAFETY: only `X` was read.
        let watch = unsafe { main.tx.retry(&*main.engine, None) }.unwrap();
        main.abort();
        let writer = main.spawn(|t| t.atomically(|t| t.write(X, 1)));
        watch.wait(main.engine.platform(), None);
        main.atomically(|_| Ok(()));
        let seen = main.load(X);
        writer();
        seen == 1
    });
}

#[test]
fn a_watched_read_is_still_validated() {
    check_with(EAGER, &[Fault::NoAlarm], |main| {
        let mut sibling = main.sibling();
        main.begin();
        main.read(X).unwrap();
        // An unrelated commit makes the next read check the first again, and then watch both.
        sibling.atomically(|t| t.write(Y, 0));
        main.read(X).unwrap();
        let writer = main.spawn(|t| t.atomically(|t| t.write(X, 1).and(t.write(Y, 1))));
        let seen = main.read(Y);
        main.abort();
        writer();
        seen != Ok(1) && main.engine.is_idle()
    });
}

#[test]
fn a_starving_transaction_commits_at_its_next_attempt() {
    check_with(EAGER, &[Fault::NoReservation], |main| {
        let sibling = main.sibling();
        let first = main.attempt(|t| t.increment(X).map(|()| sibling.nt_write(X, 10)));
        let writer = main.spawn(|t| t.nt_update(X, Update::Add(100)));
        let second = main.attempt(|t| t.increment(X));
        writer().unwrap();
        (
            first,
            second,
            main.load(X),
            main.peer().counted(Counter::Reservations),
        ) == (Err(Error::Conflict), Ok(()), 111, 1)
    });
}

#[test]
fn an_irrevocable_transaction_does_not_conflict() {
    check(&[Fault::NoReservation], |main| {
        let writer = main.spawn(|t| t.nt_write(X, 10));
        let mut became_irrevocable = 0;
        main.atomically(|t| {
            t.increment(X)?;
            t.tx.make_irrevocable(&*t.engine)?;
            became_irrevocable += 1;
            Ok(())
        });
        writer();
        became_irrevocable == 1 && main.load(X) >= 10
    });
}
