//! The explorer has teeth: it catches an engine with any one protection removed.

use jungle_stm::engine::Fault;

use super::undo_log::UndoLog;
use super::{assert_holds, explore_builtin, litmus, program};
use crate::Outcome;
use crate::litmus::explorer::Reduction;
use crate::litmus::{Litmus, Offence, Program, from_catalogue};

/// The program holds with the protection, and without it has a violation that can be replayed.
#[track_caller]
fn assert_caught(sound: &Litmus, fault: Fault, program: &Program) -> Offence {
    assert_holds(sound, program);
    let faulty = sound.clone().with_fault(fault);
    let findings = faulty.explore(program).unwrap();
    assert_eq!(
        findings.outcome(),
        Outcome::Violated,
        "{fault:?}: {findings}"
    );
    let found = findings.violation.unwrap();
    let replay = faulty.replay(program, &found.schedule.unwrap()).unwrap();
    let replayed = replay.violation.unwrap();
    assert_eq!(replayed.history.to_string(), found.history.to_string());
    found.offence
}

#[test]
fn each_fault_is_caught_by_the_catalogue() {
    use Fault::*;
    for (fault, names, name) in [
        (EarlyRelease, "records sc", "tx-then-two-reads"),
        (NoWaitForWriteBack, "records rmo", "empty-block-as-fence"),
        (NoReadValidation, "records sc", "zombie"),
        (
            NoReadValidation,
            "global-lock relaxed",
            "non-repeatable-read",
        ),
        (NoReadValidation, "tagged alpha", "unvalidated-reads"),
        (NoCommitValidation, "records sc", "write-skew"),
        (NoSignature, "records sc", "write-skew"),
        (NoCommitValidation, "tagged alpha", "blind-write-overtaken"),
        (NoVersionChange, "records sc", "non-repeatable-read"),
        (NoVersionChange, "tagged alpha", "uninstrumented-read-write"),
        (StoreForCas, "global-lock relaxed", "store-instead-of-cas"),
        (StoreForCas, "tagged alpha", "store-instead-of-cas"),
        (
            WholeWordStore,
            "global-lock relaxed",
            "granular-lost-update",
        ),
    ] {
        let offence = assert_caught(&litmus(names), fault, &from_catalogue(name).unwrap());
        assert!(matches!(offence, Offence::Forbidden(_)));
    }
}

#[test]
fn updates_in_place_with_an_undo_log_are_caught() {
    let litmus = litmus("global-lock alpha");
    let explore = |name| {
        let factory = Box::new(UndoLog::boxed);
        let program = from_catalogue(name).unwrap();
        litmus
            .explore_with(&program, factory, Reduction::Full)
            .unwrap()
    };
    for name in ["intermediate-dirty-read", "speculative-dirty-read"] {
        let findings = explore(name);
        assert_eq!(findings.outcome(), Outcome::Violated, "{findings}");
        assert!(findings.reaches_condition());
    }
    // Among transactions alone the engine is sound, so it is the plain accesses that expose it.
    for name in ["zombie", "read-from-live", "write-skew"] {
        assert_eq!(explore(name).outcome(), Outcome::Holds);
    }
}

#[test]
fn theorem_5_as_printed_is_not_opaque() {
    let printed = litmus("tagged alpha")
        .with_fault(Fault::NoReadValidation)
        .with_fault(Fault::NoCommitValidation);
    for name in ["unvalidated-reads", "blind-write-overtaken"] {
        let findings = explore_builtin(&printed, name);
        assert!(
            findings.reaches_condition() && !findings.allows_condition(),
            "{findings}"
        );
    }
}

#[test]
fn a_lost_wake_up_is_caught() {
    let program = program(
        "thread p1 { atomic { r1 = read x; if r1 == 0 { retry } } }
         thread p2 { write x 1 }",
    );
    for names in ["records sc", "global-lock relaxed"] {
        for fault in [Fault::NoAlarm, Fault::NoCheckBeforeSleep] {
            let offence = assert_caught(&litmus(names), fault, &program);
            assert!(matches!(offence, Offence::Hang));
        }
    }
}

/// These faults lie on paths that only shrunken thresholds reach, which shows that they do.
#[test]
fn the_rare_paths_are_reached() {
    let (usual, rare) = (litmus("records sc"), litmus("records sc").rare_paths(true));
    let open_clock = program(
        "thread p1 { write y 1; write x 1 }
         thread p2 { atomic { r1 = read x; r2 = read x } }",
    );
    let watch = program(
        "thread p1 { atomic { write z 1 }; atomic { write x 1; write y 1 } }
         thread p2 { atomic { r1 = read x; r2 = read w; r3 = read y } }",
    );
    let solo = program(
        "thread p1 { atomic { write x 1; write y 1 } }
         thread p2 { atomic { r1 = read x; r2 = read y } }",
    );
    let two_reads = from_catalogue("tx-then-two-reads").unwrap();
    for (fault, program) in [
        (Fault::NoDrain, open_clock.clone()),
        (Fault::NoRollCall, open_clock),
        (Fault::NoAlarm, watch),
        (Fault::NoEndOfSolo, solo),
        (Fault::NoWaitForSolo, two_reads),
    ] {
        assert_holds(&usual.clone().with_fault(fault), &program);
        assert_caught(&rare, fault, &program);
    }
    // A reservation is for progress, not for safety: it spares the second attempt a conflict.
    let starving = program(
        "thread p1 { atomic { r1 = read x; write y 1 } }
         thread p2 { atomic { write x 1 }; atomic { write x 2 } }",
    );
    let histories = |litmus: &Litmus| assert_holds(litmus, &starving).histories;
    assert!(histories(&rare) < histories(&rare.clone().with_fault(Fault::NoReservation)));
}
