//! Handing a word between transactions and plain accesses. `X` is the flag and `Y` the data.

use crate::harness::{X, Y, check};
use jungle_stm::Error;
use jungle_stm::engine::Fault;

#[test]
fn no_write_back_lands_on_a_privatized_word() {
    check(&[Fault::NoCommitValidation], |main| {
        let other = main.spawn(|t| {
            t.atomically(|t| {
                if t.read(X)? == 0 {
                    t.write(Y, 42)
                } else {
                    Ok(())
                }
            })
        });
        main.atomically(|t| t.write(X, 1));
        main.store(Y, 1);
        other();
        main.load(Y) == 1
    });
}

#[test]
fn a_doomed_reader_never_sees_a_plain_store_to_a_privatized_word() {
    check(&[Fault::NoReadValidation], |main| {
        let other = main.spawn(|t| {
            t.begin();
            let seen = (t.read(X), t.read(Y));
            t.abort();
            seen
        });
        main.atomically(|t| t.write(X, 1));
        main.store(Y, 1);
        other() != (Ok(0), Ok(1))
    });
}

#[test]
fn published_data_is_never_older_than_its_flag() {
    check(&[Fault::NoReadValidation], |main| {
        let other = main.spawn(|t| t.atomically(|t| Ok((t.read(Y)?, t.read(X)?))));
        main.nt_write(Y, 42);
        main.atomically(|t| t.write(X, 1));
        other() != (0, 1)
    });
}

#[test]
fn a_plain_store_is_published_by_the_next_commit() {
    check(&[], |main| {
        let other =
            main.spawn(|t| t.atomically(|t| if t.read(X)? == 1 { t.read(Y) } else { Ok(42) }));
        main.store(Y, 42);
        main.atomically(|t| t.write(X, 1));
        other() == 42
    });
}

#[test]
fn the_private_state_keeps_other_transactions_out() {
    check(&[Fault::NoPrivateCheck], |main| {
        let other = main.spawn(|t| t.attempt(|t| t.write(Y, 42)));
        main.engine.privatize(main.peer(), Y..Y + 8).unwrap();
        main.store(Y, 1);
        let result = other();
        main.load(Y) == 1 && matches!(result, Ok(()) | Err(Error::Private))
    });
}

#[test]
fn a_reader_sees_a_private_word_only_before_or_after() {
    check(&[Fault::NoPrivateCheck], |main| {
        let other = main.spawn(|t| t.attempt(|t| t.read(Y)));
        main.engine.privatize(main.peer(), Y..Y + 8).unwrap();
        main.store(Y, 7);
        main.store(Y, 1);
        main.engine.publish(main.peer(), Y..Y + 8).unwrap();
        other() != Ok(7)
    });
}
