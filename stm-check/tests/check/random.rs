//! The checker against the naive one, on seeded random histories.

use fastrand::Rng;
use jungle_check::history::Action;
use jungle_check::model::{self, Dependency};
use jungle_check::verdict::Cause;
use jungle_check::{Checker, Guarantee, History, Outcome, Verdict};

use crate::GUARANTEES;
use crate::evidence::{is_smallest, verified};
use crate::naive::Rules;

/// Set `JUNGLE_SEEDS` to a factor for a longer run.
fn seeds(count: u64) -> std::ops::Range<u64> {
    0..count * std::env::var("JUNGLE_SEEDS").map_or(1, |factor| factor.parse().unwrap())
}

struct Shape {
    length: usize,
    threads: usize,
    variables: usize,
    /// Written values are below this.
    values: u64,
}

/// Reads return some value that is written to their variable, so most violations are subtle.
fn history(rng: &mut Rng, shape: &Shape) -> History {
    let mut access = || {
        (
            rng.usize(..shape.variables),
            rng.bool().then(|| rng.u64(..shape.values)),
        )
    };
    let plan: Vec<(usize, Option<u64>)> = (0..shape.length).map(|_| access()).collect();
    let boundaries = rng.u8(..5);
    let mut history = History::new();
    history.init("x0", rng.u64(..2)).unwrap();
    for &(variable, written) in &plan {
        let thread = format!("p{}", rng.usize(..shape.threads));
        while rng.u8(..10) < boundaries {
            if history.start(&thread).is_err() {
                let ends = [
                    History::commit,
                    History::commit,
                    History::commit,
                    History::abort,
                    History::commit_pending,
                ];
                ends[rng.usize(..ends.len())](&mut history, &thread).unwrap();
            }
        }
        let name = format!("x{variable}");
        let stored = plan
            .iter()
            .filter(|it| it.0 == variable)
            .filter_map(|it| it.1);
        let initial = if variable == 0 {
            history.initial_value(0)
        } else {
            0
        };
        let seen = rng
            .choice(stored.chain([initial]).collect::<Vec<_>>())
            .unwrap();
        let added = match written {
            Some(value) => history.write(&thread, &name, value).unwrap(),
            None => history.read(&thread, &name, seen).unwrap(),
        };
        add_dependencies(rng, &mut history, added);
    }
    for thread in history.threads().to_vec() {
        if rng.u8(..4) > 0 {
            // Refused if the thread is not in a transaction, which is as good.
            let _ = history.commit(&thread);
        }
    }
    history
}

fn add_dependencies(rng: &mut Rng, history: &mut History, added: usize) {
    for earlier in 0..added {
        let operations = history.operations();
        let is_read = matches!(operations[earlier].action, Action::Read { .. });
        if is_read && operations[earlier].thread == operations[added].thread && rng.bool() {
            let how = if rng.bool() {
                Dependency::Data
            } else {
                Dependency::Control
            };
            history.depend(added, earlier, how).unwrap();
        }
    }
}

fn small_history(seed: u64, longest: usize) -> History {
    let mut rng = Rng::with_seed(seed);
    let shape = Shape {
        length: rng.usize(4..=longest),
        threads: rng.usize(2..=3),
        variables: rng.usize(1..=2) + usize::from(rng.u8(..4) == 0),
        values: if rng.bool() { 3 } else { 100 },
    };
    history(&mut rng, &shape)
}

fn each_setting(history: &History) -> impl Iterator<Item = Rules<'_>> {
    model::all().iter().flat_map(move |model| {
        GUARANTEES.map(|guarantee| Rules {
            history,
            model: model.name(),
            guarantee,
        })
    })
}

#[test]
fn every_model_and_guarantee_agrees_with_the_naive_checker() {
    let (mut allowed, mut total) = (0, 0);
    for seed in seeds(700) {
        let history = small_history(seed, 7);
        for rules in each_setting(&history) {
            let outcome = verified(&history, rules.model, rules.guarantee).outcome();
            let naive = rules.can_order(&rules.everything());
            let context = format!(
                "seed {seed}, {} under {}:\n{history}",
                rules.guarantee, rules.model
            );
            assert_eq!(outcome == Outcome::Holds, naive, "{context}");
            let checker = Checker::new(crate::named(rules.model), rules.guarantee);
            assert_eq!(checker.decide(&history), outcome, "{context}");
            allowed += usize::from(naive);
            total += 1;
        }
    }
    assert!(
        (total / 4..total * 3 / 4).contains(&allowed),
        "{allowed} of {total} are allowed"
    );
}

#[test]
fn no_set_is_smaller_than_the_one_shown() {
    let mut compared = 0;
    for seed in seeds(150) {
        let history = small_history(seed, 6);
        for rules in each_setting(&history) {
            let Verdict::Violated(found) = verified(&history, rules.model, rules.guarantee) else {
                continue;
            };
            let missed_own_write =
                jungle_check::check(&history, crate::named("sc"), Guarantee::Opacity);
            let is_local = matches!(missed_own_write, Verdict::Violated(it) if matches!(it.cause, Cause::OwnWriteMissed { .. }));
            if matches!(found.cause, Cause::Cycles(_))
                && found.narrowed_reads.is_empty()
                && !is_local
            {
                assert!(
                    is_smallest(rules, &found),
                    "seed {seed}, {} {}:\n{history}{found:#?}",
                    rules.model,
                    rules.guarantee
                );
                compared += 1;
            }
        }
    }
    assert!(compared > 100, "only {compared} sets were compared");
}

/// These are too long for the naive search as a whole, so each verdict stands on its evidence alone.
#[test]
fn longer_histories_have_sound_evidence() {
    for seed in seeds(60) {
        let mut rng = Rng::with_seed(seed);
        let shape = Shape {
            length: 20,
            threads: 4,
            variables: 3,
            values: rng.u64(2..6),
        };
        let history = history(&mut rng, &shape);
        for rules in each_setting(&history) {
            verified(&history, rules.model, rules.guarantee);
        }
    }
}

#[test]
fn printing_and_parsing_lose_nothing() {
    for seed in seeds(200) {
        let built = small_history(seed, 12);
        let parsed: History = built.to_string().parse().unwrap();
        assert_eq!(parsed.to_string(), built.to_string());
        assert_eq!(parsed.transactions(), built.transactions());
        let last = built.operations().len() - 1;
        assert_eq!(parsed.line(last), built.line(last));
    }
}

/// Enough writes of each value that a read's sources are narrowed by real time before the search.
#[test]
fn crowded_reads_agree_with_the_naive_checker() {
    let mut allowed = 0;
    for seed in seeds(60) {
        let mut rng = Rng::with_seed(seed);
        let mut history = History::new();
        for round in 0..20 {
            history.start("early").unwrap();
            history.write("early", "x0", round % 2).unwrap();
            history.commit("early").unwrap();
        }
        let shape = Shape {
            length: 5,
            threads: 2,
            variables: 1,
            values: 2,
        };
        let after_the_crowd = "p0 start\np0 commit\np1 start\np1 commit\n";
        let tail = self::history(&mut rng, &shape);
        let history: History = format!("{history}{after_the_crowd}{tail}").parse().unwrap();
        for rules in each_setting(&history) {
            let outcome = Checker::new(crate::named(rules.model), rules.guarantee)
                .check(&history)
                .outcome();
            assert_eq!(
                outcome == Outcome::Holds,
                rules.can_order(&rules.everything()),
                "seed {seed}"
            );
            allowed += usize::from(outcome == Outcome::Holds);
        }
    }
    assert!(allowed > 100);
}
