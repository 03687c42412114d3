//! Outcomes, limits, violation-freedom and progress.

use super::{assert_holds, explore_builtin, litmus, program};
use crate::Outcome;
use crate::litmus::{Coverage, Findings, Separation, Summary, from_catalogue};

fn reached(findings: &Findings) -> Vec<&[u64]> {
    let rows = findings.rows.iter().filter(|row| row.runs > 0);
    rows.map(|row| &row.values[..]).collect()
}

#[test]
fn reached_outcomes_stand_beside_allowed_ones() {
    let findings = explore_builtin(&litmus("records tso"), "store-buffering");
    assert_eq!(findings.columns, ["p1:r1", "p2:r2"]);
    assert_eq!(reached(&findings), [[0, 1], [1, 0], [1, 1]]);
    assert!(findings.rows.len() == 4 && findings.rows.iter().all(|row| row.is_allowed));
    assert!(findings.allows_condition() && !findings.reaches_condition());
}

#[test]
fn a_conflict_restores_the_registers_and_an_abort_keeps_them() {
    let program = program(
        "thread p1 {
             n = 0
             atomic { n = n + 1; r = read x; write x r + 10 }
             atomic { n = n + 100; write x 7; abort }
         }
         thread p2 { write x 1 }
         exists x == 10",
    );
    let findings = assert_holds(&litmus("records sc"), &program);
    assert_eq!(reached(&findings), [[101, 0, 1], [101, 1, 11]]);
    assert_eq!(findings.rows.len(), 2);
}

#[test]
fn a_thread_may_sleep_while_its_reads_hold() {
    let program = program("thread p1 { atomic { r = read x; retry } } thread p2 { write y 1 }");
    let findings = assert_holds(&litmus("records sc"), &program);
    assert!(findings.rows.is_empty() && findings.sleeping_runs == findings.runs);

    let refusal = litmus("tagged alpha").explore(&program).unwrap_err();
    assert!(refusal.to_string().contains("no retry"));
    let refusal = litmus("records sc").sample(&program, 1).unwrap_err();
    assert!(refusal.to_string().contains("sleep for ever"));
}

#[test]
fn a_limit_leaves_the_answer_open_and_says_so() {
    let findings = explore_builtin(&litmus("records sc").limit(100), "privatization");
    assert_eq!(findings.coverage, Coverage::OutOfSteps(100));
    assert_eq!(findings.outcome(), Outcome::Undecided);
    assert!(findings.to_string().contains("limit of 100 steps"));
}

#[test]
fn a_sample_of_no_runs_is_refused() {
    let program = from_catalogue("write-skew").unwrap();
    let refusal = litmus("records sc").sample(&program, 0).unwrap_err();
    assert!(refusal.to_string().contains("at least one"));
}

#[test]
fn a_summary_tells_a_replay_from_a_search_that_was_cut_short() {
    let (litmus, program) = (litmus("records sc"), from_catalogue("write-skew").unwrap());
    let replayed = Summary(&[litmus.replay(&program, "p1:1").unwrap()]).to_string();
    assert!(replayed.contains("given schedules alone"), "{replayed}");
    let cut = Summary(&[litmus.limit(1).explore(&program).unwrap()]).to_string();
    assert!(cut.contains("cut the search short for 1 of"), "{cut}");
}

#[test]
fn a_schedule_that_does_not_fit_is_refused() {
    let program = from_catalogue("write-skew").unwrap();
    for (schedule, cause) in [
        ("p1:1000", "has finished or is waiting"),
        ("p9:1", "not a thread"),
        ("p1:x", "not a thread"),
        ("", "not a thread"),
    ] {
        let error = litmus("records sc").replay(&program, schedule).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn violation_freedom_follows_the_strong_semantics() {
    let is_free = |name| {
        let findings = explore_builtin(&litmus("global-lock alpha"), name);
        assert_ne!(findings.separation, Separation::Unknown);
        findings.separation == Separation::ViolationFree
    };
    // The last has a race, but not with a transaction.
    for name in ["privatization", "zombie", "write-skew", "store-buffering"] {
        assert!(is_free(name), "{name}");
    }
    for name in [
        "non-repeatable-read",
        "speculative-dirty-read",
        "publication",
    ] {
        assert!(!is_free(name), "{name}");
    }
}

#[test]
fn records_is_strongly_progressive_and_not_obstruction_free() {
    let (litmus, program) = (litmus("records sc"), from_catalogue("write-skew").unwrap());
    let progress = assert_holds(&litmus, &program).progress.unwrap();
    assert_eq!(progress.not_strongly_progressive, None);
    let witness = progress.not_obstruction_free.unwrap();
    assert!(
        witness.cause.contains("holds the clock"),
        "{}",
        witness.cause
    );
    let steps = litmus.replay(&program, &witness.schedule).unwrap().steps;
    assert!(steps.iter().any(|step| step.ends_with("(then waits)")));
}

#[test]
fn a_false_conflict_refutes_strong_progressiveness() {
    // As the clock passes 0, the record of a word that was never written looks like a recent write.
    // It takes three writes for the reader to go by the records alone.
    let litmus = litmus("records sc").wrap_after(3);
    let program = program(
        "thread a { atomic { r = read x; write y 1 } }
         thread b { write z 1; write z 2; write z 3 }",
    );
    let findings = assert_holds(&litmus, &program);
    assert!(
        findings
            .progress
            .unwrap()
            .not_strongly_progressive
            .is_some()
    );
}
