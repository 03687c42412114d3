//! Each engine keeps the guarantee under each model that it claims.

use jungle_stm::{Config, Engine, Guarantee, Model};

use super::{assert_holds, explore_builtin, litmus, program};
use crate::litmus::{Coverage, Litmus, Program, catalogue};
use crate::{Outcome, model};

const VERDICTS: &str = include_str!("../../../tests/histories/verdicts.tsv");

/// Whether the history of this name is allowed under the model, if there is such a history.
fn published_verdict(name: &str, model: &str) -> Option<bool> {
    let mut rows = VERDICTS
        .lines()
        .map(|row| row.split('\t').collect::<Vec<_>>());
    let column = rows
        .next()
        .unwrap()
        .iter()
        .position(|&m| m == model)
        .unwrap();
    Some(rows.find(|row| row[0] == name)?[column] == "allowed")
}

fn keeps_the_guarantee(litmus: &Litmus, programs: impl IntoIterator<Item = Program>) {
    for program in programs {
        let findings = assert_holds(litmus, &program);
        let progress = findings.progress.as_ref().unwrap();
        assert!(
            progress.not_strongly_progressive.is_none(),
            "{program}\n{findings}"
        );
        assert!(findings.rows.iter().any(|row| row.runs > 0), "{findings}");
    }
}

fn random(seeds: std::ops::Range<u64>) -> impl Iterator<Item = Program> {
    seeds.map(Program::random)
}

fn claimed(engine: Engine, guarantee: Guarantee) -> Vec<Litmus<'static>> {
    let config = |&model| Config::new(engine, model, guarantee).ok();
    Model::ALL
        .iter()
        .filter_map(config)
        .map(Litmus::new)
        .collect()
}

#[test]
fn records_passes_the_catalogue_under_every_model() {
    let settings = claimed(Engine::Records, Guarantee::Opacity);
    assert_eq!(settings.len(), 7);
    for litmus in settings {
        keeps_the_guarantee(&litmus, catalogue());
    }
}

#[test]
fn global_lock_and_tagged_pass_under_every_model_that_they_claim() {
    for (engine, guarantee, models) in [
        (Engine::GlobalLock, Guarantee::Opacity, 3),
        (Engine::GlobalLock, Guarantee::Sgla, 7),
        (Engine::Tagged, Guarantee::Opacity, 3),
    ] {
        let settings = claimed(engine, guarantee);
        assert_eq!(settings.len(), models);
        for litmus in settings {
            keeps_the_guarantee(&litmus, catalogue().into_iter().chain(random(0..100)));
        }
    }
}

// Under these three the engine keeps both read barriers, one, and none.
const BARRIERS: [&str; 3] = ["records sc", "records rmo", "records alpha"];

#[test]
fn records_passes_random_programs() {
    for (names, first) in BARRIERS.into_iter().zip([0, 100, 200]) {
        keeps_the_guarantee(&litmus(names), random(first..first + 60));
    }
}

#[test]
fn records_passes_the_catalogue_on_its_rare_paths() {
    for names in &BARRIERS[..2] {
        keeps_the_guarantee(&litmus(names).rare_paths(true), catalogue());
    }
}

/// On the rare paths some random programs take minutes, and are explored only in part.
fn has_no_violation(litmus: &Litmus, seeds: std::ops::Range<u64>) {
    let (litmus, mut complete) = (litmus.clone().limit(1_000_000), 0);
    for program in random(seeds.clone()) {
        let findings = litmus.explore(&program).unwrap();
        let is_cut = matches!(findings.coverage, Coverage::OutOfSteps(_));
        let is_fine = findings.outcome() == Outcome::Holds || is_cut;
        assert!(
            is_fine && findings.violation.is_none(),
            "{program}\n{findings}"
        );
        complete += usize::from(!is_cut);
    }
    assert!(2 * complete >= seeds.count(), "{complete}");
}

#[test]
fn records_passes_random_programs_on_its_rare_paths() {
    for (names, first) in BARRIERS.into_iter().zip([300, 400, 500]) {
        has_no_violation(&litmus(names).rare_paths(true), first..first + 30);
    }
}

/// A wrap may cost a transaction a needless conflict, so progress is not asked for here.
#[test]
fn records_passes_with_a_clock_about_to_wrap() {
    for program in catalogue() {
        assert_holds(&litmus("records sc").wrap_after(2), &program);
    }
    for (writes, first) in [(1, 600), (2, 700), (3, 800)] {
        let litmus = litmus("records rmo").wrap_after(writes);
        has_no_violation(&litmus.rare_paths(writes == 2), first..first + 20);
    }
}

#[test]
fn the_catalogue_has_the_program_behind_each_history() {
    for model in model::all() {
        // The allowed outcomes do not depend on the engine, so one run of each program will do.
        let litmus = litmus("records sc").against(*model).limit(0);
        let mut compared = 0;
        for program in catalogue() {
            let Some(is_allowed) = published_verdict(program.name(), model.name()) else {
                continue;
            };
            let findings = litmus.explore(&program).unwrap();
            assert!(findings.lists_all_allowed, "{findings}");
            assert!(findings.allows_condition() == is_allowed, "{findings}");
            compared += 1;
        }
        assert_eq!(compared, VERDICTS.lines().count() - 1);
    }
}

#[test]
fn a_dropped_barrier_shows_under_a_model_that_needs_it() {
    for (names, against, name) in [
        ("records rmo", "tso", "tx-then-two-reads"),
        ("records alpha", "rmo", "lazy-init-data"),
        ("global-lock relaxed", "sc", "uninstrumented-write-read"),
        ("global-lock relaxed", "alpha", "uninstrumented-read-write"),
        ("global-lock relaxed", "tso", "uninstrumented-write-write"),
        ("tagged alpha", "rmo", "dependent-read-overtakes"),
    ] {
        let litmus = litmus(names).against(model::by_name(against).unwrap());
        let findings = explore_builtin(&litmus, name);
        assert_eq!(findings.outcome(), Outcome::Violated, "{findings}");
    }
}

#[test]
fn no_wake_up_is_lost() {
    let consumer = "thread p1 { atomic { r1 = read x; if r1 == 0 { retry }; r2 = read y } }";
    for producer in [
        "thread p2 { write y 1; write x 1 }",
        "thread p2 { atomic { write y 1; write x 1 } }",
        "thread p2 { write x 0 } thread p3 { write x 1 }",
    ] {
        let program = program(&format!("{consumer} {producer}"));
        for names in ["records sc", "global-lock rmo", "global-lock relaxed"] {
            assert_holds(&litmus(names), &program);
        }
    }
}

#[test]
fn the_engines_pass_on_real_threads() {
    for names in [
        "records sc",
        "records rmo",
        "global-lock relaxed",
        "tagged rmo",
    ] {
        for program in catalogue() {
            let findings = litmus(names).sample(&program, 100).unwrap();
            assert_eq!(findings.outcome(), Outcome::Holds, "{findings}");
            assert_eq!(findings.rows.iter().map(|row| row.runs).sum::<u64>(), 100);
        }
    }
}
