//! Long recorded runs. The limit on steps, not a clock, shows that the work stays in proportion.

use std::cell::RefCell;

use jungle_check::verdict::{Cause, Limit, Minimality};
use jungle_check::{Checker, Guarantee, History, Outcome, Progress, Verdict, check, model};

use crate::evidence::is_cycle;
use crate::naive::Rules;
use crate::runs::{Run, Values, Workload};
use crate::{GUARANTEES, named};

const STEPS_PER_OPERATION: u64 = 2000;

const MIXED: Workload = Workload {
    operations: 8000,
    variables: 8,
    values: Values::Distinct,
    transactions: 30,
    plain_threads: 0,
    cores: 2,
    plain_loads: false,
};

fn check_within_bounds(history: &History, model: &str, guarantee: Guarantee) -> Verdict {
    let limit = STEPS_PER_OPERATION * history.operations().len() as u64;
    Checker::new(named(model), guarantee)
        .limit(limit)
        .check(history)
}

fn assert_holds(history: &History, model: &str, guarantee: Guarantee) {
    match check_within_bounds(history, model, guarantee) {
        Verdict::Holds(witness) => assert!(
            Rules {
                history,
                model,
                guarantee
            }
            .accepts(&witness)
        ),
        other => panic!("{guarantee} under {model}: {other:?}"),
    }
}

fn assert_blames(history: &History, read: usize, model: &str, guarantee: Guarantee) {
    let verdict = check_within_bounds(history, model, guarantee);
    let Verdict::Violated(found) = verdict else {
        panic!("{guarantee} under {model}: {:?}", verdict.outcome())
    };
    assert!(
        found.operations.contains(&read) && found.operations.len() < 40,
        "{found:?}"
    );
    assert_ne!(found.minimality, Minimality::Reduced);
    if let Cause::Cycles(cases) = &found.cause {
        assert!(cases.iter().all(|case| is_cycle(
            Rules {
                history,
                model,
                guarantee
            },
            case
        )));
    }
}

#[test]
fn a_hundred_thousand_operations_under_every_model() {
    let run = Run::simulate(
        Workload {
            operations: 100_000,
            variables: 64,
            ..MIXED
        },
        1,
    );
    let history = run.history();
    let (corrupted, read) = run.corrupted(1, Some(-30_000));
    for model in model::all() {
        assert_holds(&history, model.name(), Guarantee::Opacity);
        assert_blames(&corrupted, read, model.name(), Guarantee::Opacity);
    }
}

#[test]
fn runs_of_every_shape_hold() {
    let shapes = [
        Workload {
            transactions: 100,
            plain_threads: 2,
            ..MIXED
        },
        Workload {
            variables: 2,
            ..MIXED
        },
        Workload {
            variables: 3000,
            ..MIXED
        },
        Workload {
            transactions: 0,
            ..MIXED
        },
        Workload {
            transactions: 100,
            cores: 1,
            ..MIXED
        },
        Workload {
            values: Values::Bank,
            cores: 4,
            ..MIXED
        },
        Workload {
            values: Values::Counter,
            variables: 1,
            ..MIXED
        },
        Workload {
            values: Values::Flags,
            variables: 3,
            transactions: 5,
            ..MIXED
        },
    ];
    for (workload, seed) in shapes.into_iter().zip(0..) {
        let history = Run::simulate(workload, seed).history();
        for model in model::all() {
            for guarantee in GUARANTEES {
                assert_holds(&history, model.name(), guarantee);
            }
        }
    }
}

#[test]
fn plain_loads_are_opaque_under_rmo_but_not_under_tso() {
    let workload = Workload {
        variables: 3,
        cores: 4,
        plain_loads: true,
        operations: 30_000,
        ..MIXED
    };
    let history = Run::simulate(workload, 3).history();
    assert_holds(&history, "rmo", Guarantee::Opacity);
    assert_holds(&history, "tso", Guarantee::Sgla);
    let verdict = check_within_bounds(&history, "tso", Guarantee::Opacity);
    assert_eq!(verdict.outcome(), Outcome::Violated);
}

#[test]
fn one_corrupted_read_is_found() {
    let run = Run::simulate(Workload { cores: 4, ..MIXED }, 2);
    for distance in [None, Some(-2000), Some(1500)] {
        let (history, read) = run.corrupted(5, distance);
        for model in ["sc", "pso", "relaxed"] {
            for guarantee in GUARANTEES {
                assert_blames(&history, read, model, guarantee);
            }
        }
    }
}

#[test]
fn junk_explains_a_corrupted_read_beside_a_plain_write() {
    let workload = Workload {
        variables: 2,
        transactions: 100,
        plain_threads: 2,
        cores: 4,
        ..MIXED
    };
    let (history, read) = Run::simulate(workload, 6).corrupted(1, Some(-2000));
    assert_blames(&history, read, "sc", Guarantee::Opacity);
    assert_holds(&history, "junk-sc", Guarantee::Opacity);
}

#[test]
fn a_repeated_value_that_is_stale_is_found() {
    let mut history = History::new();
    for round in 0..200 {
        history.start("writer").unwrap();
        history.write("writer", "flag", round % 2).unwrap();
        history.commit("writer").unwrap();
    }
    history.start("reader").unwrap();
    let read = history.read("reader", "flag", 0).unwrap();
    let Verdict::Violated(found) = check(&history, named("sc"), Guarantee::Opacity) else {
        panic!()
    };
    assert_eq!(found.narrowed_reads, [read]);
    assert_eq!(
        found.cause,
        Cause::NoSource {
            read,
            hidden_write: Some(read - 6)
        }
    );
}

#[test]
fn a_long_cycle_needs_no_deep_stack() {
    let threads = 20_000;
    let mut history = History::new();
    for index in 0..threads {
        let thread = format!("t{index}");
        history.read(&thread, &format!("x{index}"), 1).unwrap();
        history
            .write(&thread, &format!("x{}", (index + 1) % threads), 1)
            .unwrap();
    }
    let small_stack = std::thread::Builder::new().stack_size(256 << 10);
    let job = move || {
        Checker::new(named("sc"), Guarantee::Opacity)
            .limit(50_000_000)
            .check(&history)
    };
    let Verdict::Violated(found) = small_stack.spawn(job).unwrap().join().unwrap() else {
        panic!()
    };
    assert_eq!(found.operations.len(), 2 * threads);
}

#[test]
fn the_limit_leaves_the_answer_open() {
    let history = Run::simulate(MIXED, 4).history();
    let checker = Checker::new(named("sc"), Guarantee::Opacity).limit(1000);
    assert_eq!(
        checker.check(&history),
        Verdict::Undecided(Limit::Steps(1000))
    );
    assert_eq!(checker.decide(&history), Outcome::Undecided);
}

#[test]
fn progress_is_reported() {
    let history = Run::simulate(
        Workload {
            variables: 2,
            operations: 20_000,
            ..MIXED
        },
        4,
    )
    .history();
    let shares = RefCell::new(Vec::new());
    let note = |progress| {
        if let Progress::Ordering(share) = progress {
            shares.borrow_mut().push(share);
        }
    };
    Checker::new(named("sc"), Guarantee::Opacity)
        .on_progress(&note)
        .check(&history);
    let shares = shares.into_inner();
    assert!(shares.iter().all(|share| (0.0..=1.0).contains(share)));
    assert!(shares.first() < shares.last());
}
