//! The reductions lose no history. Every run is a real one, so equal numbers mean equal sets.

use super::{litmus, program};
use crate::litmus::explorer::Reduction;
use crate::litmus::{Coverage, Litmus, Program, catalogue};

/// Compares the full reduction with a lesser one, on those programs that the lesser one finishes
/// in this many steps. Returns how many that were.
fn compare(litmus: &Litmus, programs: &[Program], lesser: Reduction, steps: u64) -> usize {
    let limited = litmus.clone().limit(steps);
    let is_compared = |program: &&Program| {
        let all = limited.explore_with(program, litmus.factory(), lesser);
        // The tagged engine refuses the program that retries.
        let Some(all) = all.ok().filter(|all| all.coverage == Coverage::Complete) else {
            return false;
        };
        let reduced = litmus.explore(program).unwrap();
        assert!(
            reduced.histories == all.histories,
            "{program}\n{reduced}\n{all}"
        );
        assert!(reduced.runs <= all.runs);
        true
    };
    programs.iter().filter(is_compared).count()
}

fn programs() -> Vec<Program> {
    let mut programs = catalogue();
    programs.extend((0..20).map(Program::random));
    programs.extend(
        [
            "thread a { atomic {} } thread b { atomic {} } thread c { atomic {} }",
            "thread a { write x 1 } thread b { write x 2 } exists x == 1",
            "thread a { atomic { r = read x; if r == 0 { retry } } } thread b { write x 1 }",
        ]
        .map(program),
    );
    programs
}

#[test]
fn the_search_finds_every_history_of_an_unreduced_one() {
    for names in ["records rmo", "global-lock relaxed", "tagged rmo"] {
        let compared = compare(&litmus(names), &programs(), Reduction::None, 100_000);
        assert!(compared >= 12, "{names}: {compared}");
    }
}

#[test]
fn merging_states_loses_no_history() {
    let settings = [
        litmus("records sc"),
        litmus("records rmo").rare_paths(true),
        litmus("global-lock relaxed"),
        litmus("tagged rmo"),
    ];
    for litmus in settings {
        let compared = compare(&litmus, &programs(), Reduction::SleepSets, 150_000);
        assert!(compared >= 35, "{compared}");
    }
}

#[test]
fn an_unreduced_search_makes_every_interleaving() {
    // On this engine each access is one step, and two pairs interleave in six ways.
    let litmus = litmus("tagged alpha");
    let program = program("thread a { write x 1; r = read y } thread b { write z 1; s = read w }");
    let runs = |reduction| {
        litmus
            .explore_with(&program, litmus.factory(), reduction)
            .unwrap()
            .runs
    };
    assert_eq!(runs(Reduction::None), 6);
    assert!(runs(Reduction::Full) < 6);
}
