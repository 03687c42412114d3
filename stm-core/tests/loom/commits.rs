//! Transactions against each other and against non-transactional writes.

use crate::harness::{X, Y, check};
use jungle_stm::engine::{Atomic, Bytes, Fault};
use std::sync::atomic::Ordering::Relaxed;

#[test]
fn of_two_increments_one_commits_and_none_is_lost() {
    check(&[Fault::NoCommitValidation, Fault::NoSignature], |main| {
        let other = main.spawn(|t| t.attempt(|t| t.increment(X)).is_ok());
        let commits = usize::from(main.attempt(|t| t.increment(X)).is_ok()) + usize::from(other());
        commits >= 1 && main.load(X) == commits
    });
}

#[test]
fn write_skew_is_refused() {
    check(&[Fault::NoCommitValidation], |main| {
        let other = main.spawn(|t| t.atomically(|t| t.read(X).and_then(|x| t.write(Y, x + 1))));
        main.atomically(|t| t.read(Y).and_then(|y| t.write(X, y + 1)));
        other();
        main.load(X) + main.load(Y) == 3
    });
}

#[test]
fn transactions_on_different_words_never_abort() {
    check(&[], |main| {
        let other = main.spawn(|t| t.attempt(|t| t.increment(Y)));
        main.attempt(|t| t.increment(X)).and(other()).is_ok()
            && (main.load(X), main.load(Y)) == (1, 1)
    });
}

#[test]
fn a_doomed_transaction_never_sees_half_of_a_commit() {
    check(&[Fault::NoReadValidation, Fault::NoSignature], |main| {
        let other = main.spawn(|t| t.atomically(|t| t.write(X, 1).and(t.write(Y, 1))));
        main.begin();
        let (x, y) = (main.read(X), main.read(Y));
        main.abort();
        other();
        x.is_err() || y.is_err() || x == y
    });
}

#[test]
fn a_non_transactional_write_is_not_lost() {
    check(&[Fault::NoVersionChange], |main| {
        let other = main.spawn(|t| t.nt_write(X, 10));
        main.atomically(|t| t.increment(X));
        other();
        main.load(X) >= 10
    });
}

#[test]
fn reads_are_repeatable_beside_a_non_transactional_write() {
    check(&[Fault::NoVersionChange, Fault::NoReadValidation], |main| {
        let other = main.spawn(|t| t.nt_write(X, 1));
        let is_repeatable = main.atomically(|t| Ok(t.read(X)? == t.read(X)?));
        other();
        is_repeatable
    });
}

#[test]
fn a_commit_leaves_the_other_bytes_of_a_word_alone() {
    check(&[Fault::WholeWordStore], |main| {
        let (low, high) = (Bytes::span(0, 1), Bytes::span(1, 1));
        let other = main.spawn(move |t| t.word(X).fetch_or(high.mask(), Relaxed));
        main.atomically(|t| t.write_bytes(X, usize::MAX, low));
        other();
        main.load(X) == low.mask() | high.mask()
    });
}
