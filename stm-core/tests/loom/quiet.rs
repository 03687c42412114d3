//! Quiet times, in which writes have no records: the solo and the open clock.

use crate::harness::{EAGER, Thread, X, Y, check, check_with};
use jungle_stm::ReadKind::{Dependent, Independent};
use jungle_stm::engine::{Fault, Update};

fn write_both(thread: &mut Thread) {
    thread.atomically(|t| t.write(X, 1).and(t.write(Y, 1)));
}

/// Whether a transaction sees both words or neither.
fn reads_consistently(thread: &mut Thread) -> bool {
    thread.atomically(|t| Ok(t.read(X)? == t.read(Y)?))
}

#[test]
fn no_solo_begins_beside_an_open_transaction() {
    check(&[Fault::NoRollCall], |main| {
        let reader = main.spawn(reads_consistently);
        main.try_solo();
        write_both(main);
        reader()
    });
}

#[test]
fn a_transaction_ends_another_threads_solo() {
    check(&[Fault::NoEndOfSolo], |main| {
        assert!(main.try_solo());
        let reader = main.spawn(reads_consistently);
        write_both(main);
        reader()
    });
}

#[test]
fn a_soloists_open_transaction_notices_a_write() {
    check(&[Fault::NoEndOfSolo, Fault::NoCommitValidation], |main| {
        assert!(main.try_solo());
        let writer = main.spawn(|t| t.nt_update(X, Update::Add(10)));
        main.atomically(|t| t.increment(X));
        writer().is_ok() && main.load(X) == 11
    });
}

#[test]
fn the_end_of_a_solo_is_no_conflict() {
    check(&[], |main| {
        assert!(main.try_solo());
        main.atomically(|t| t.increment(X));
        let writer = main.spawn(|t| t.attempt(|t| t.increment(Y)));
        let own = main.attempt(|t| t.increment(X));
        (own, writer(), main.load(X)) == (Ok(()), Ok(()), 2)
    });
}

#[test]
fn barriers_hide_a_soloists_write_back() {
    check(&[Fault::NoWaitForSolo], |main| {
        assert!(main.try_solo());
        let reader = main.spawn(|t| (t.nt_read(X, Independent), t.load(Y)));
        write_both(main);
        reader() != (1, 0)
    });
}

#[test]
fn a_barrier_hides_a_soloists_write_back_of_a_word_written_twice() {
    check(&[Fault::NoWaitForSolo], |main| {
        assert!(main.try_solo());
        let reader = main.spawn(|t| (t.nt_read(X, Independent), t.load(Y)));
        main.atomically(|t| t.write(Y, 7).and(t.write(X, 1)).and(t.write(Y, 1)));
        matches!(reader(), (0, 0 | 1) | (1, 1))
    });
}

#[test]
fn what_follows_a_plain_load_waits_for_a_soloists_write_back() {
    let program = |main: &mut Thread, then: fn(&mut Thread) -> usize| {
        assert!(main.try_solo());
        let reader = main.spawn(move |t| (t.load(X), then(t)));
        write_both(main);
        reader() != (1, 0)
    };
    check(&[], move |main| program(main, |t| t.nt_read(Y, Dependent)));
    check(&[Fault::NoWaitForWriteBack], move |main| {
        program(main, |t| {
            t.atomically(|_| Ok(()));
            t.load(Y)
        })
    });
}

/// Opens the clock. A write that then leaves the time alone shows that it is open.
fn open_clock(main: &Thread) {
    main.nt_write(Y, 0);
    let writes = main.engine.writes();
    main.nt_write(Y, 0);
    assert_eq!(main.engine.writes(), writes);
}

#[test]
fn a_transaction_closes_the_clock_before_it_reads() {
    check_with(EAGER, &[Fault::NoDrain], |main| {
        open_clock(main);
        let writer = main.spawn(|t| t.nt_write(X, 1));
        let is_repeatable = main.atomically(|t| Ok(t.read(X)? == t.read(X)?));
        writer();
        is_repeatable
    });
}

#[test]
fn the_clock_does_not_open_beside_an_open_transaction() {
    check_with(EAGER, &[Fault::NoRollCall], |main| {
        let writer = main.spawn(|t| {
            t.nt_write(Y, 0);
            t.nt_update(X, Update::Add(10))
        });
        main.atomically(|t| t.increment(X));
        writer().is_ok() && main.load(X) == 11
    });
}

#[test]
fn a_late_write_does_not_take_the_next_solo_for_its_own() {
    check(&[], |main| {
        assert!(main.try_solo());
        let successor = main.spawn(|t| {
            t.atomically(|_| Ok(()));
            t.try_solo();
            t.atomically(|t| t.increment(X));
        });
        let added = main.nt_update(X, Update::Add(10));
        successor();
        added.is_ok() && main.load(X) == 11
    });
}

#[test]
fn a_soloist_that_turned_serial_does_not_wait_for_itself() {
    check(&[], |main| {
        assert!(main.try_solo());
        main.atomically(|t| {
            // SAFETY: the transaction has made no access.
            unsafe { t.tx.make_serial(&*t.engine) }?;
            t.engine.record_all_writes();
            Ok(())
        });
        !main.engine.is_solo(main.peer()) && !main.try_solo()
    });
}
