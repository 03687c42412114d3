//! Checks the evidence in a verdict against the naive rules.

use jungle_check::history::{Action, Status};
use jungle_check::verdict::{Case, Cause, Minimality, Reason, Step, Violation};
use jungle_check::{Guarantee, History, Verdict, check};

use crate::naive::{Rules, subsets};
use crate::{load, named, parse};

/// Checks a small history, and fails unless the naive rules bear out the verdict's evidence.
pub fn verified(history: &History, model: &str, guarantee: Guarantee) -> Verdict {
    let verdict = check(history, named(model), guarantee);
    let rules = Rules {
        history,
        model,
        guarantee,
    };
    let is_sound = match &verdict {
        Verdict::Holds(witness) => rules.accepts(witness),
        Verdict::Violated(violation) => is_convincing(rules, violation),
        Verdict::Undecided(_) => false,
    };
    assert!(
        is_sound,
        "{guarantee} under {model}:\n{history}\n{verdict:#?}"
    );
    verdict
}

fn is_convincing(rules: Rules, violation: &Violation) -> bool {
    let argument_stands = match &violation.cause {
        Cause::Cycles(cases) => !cases.is_empty() && cases.iter().all(|case| is_cycle(rules, case)),
        &Cause::OwnWriteMissed { read, write } => {
            let access = |it: usize| rules.history.operations()[it].action.access();
            return rules.own_write(read) == Some(write) && access(read) != access(write);
        }
        _ => true,
    };
    argument_stands
        && (!violation.narrowed_reads.is_empty() || !rules.can_order(&violation.operations))
}

pub fn is_cycle(rules: Rules, case: &Case) -> bool {
    let operations = rules.history.operations();
    let action = |step: Step| operations[step.operation].action;
    let transaction = |step: Step| operations[step.operation].transaction;
    let is_live = |step| {
        transaction(step).is_some_and(|it| rules.history.transactions()[it].status == Status::Live)
    };
    let variable = |step| action(step).access().map(|(variable, _)| variable);
    let is_write = |step| matches!(action(step), Action::Write { .. });

    let following = case.cycle.iter().cycle().skip(1);
    let is_closed = case.cycle.iter().zip(following).all(|(edge, next)| {
        let is_one_step = rules.guarantee == Guarantee::Opacity && transaction(edge.to).is_some();
        edge.to == next.from || (is_one_step && transaction(edge.to) == transaction(next.from))
    });
    let are_true = case.cycle.iter().chain(&case.premises).all(|edge| {
        let (from, to) = (edge.from, edge.to);
        match edge.reason {
            Reason::ReadsFrom if from.early_store.is_some() => variable(from) == variable(to),
            Reason::ReadsFrom => is_write(from) && action(from).access() == action(to).access(),
            Reason::Overwrites { .. } => {
                !is_write(from) && is_write(to) && variable(from) == variable(to)
            }
            Reason::Superseded { .. } => {
                is_write(from) && is_write(to) && variable(from) == variable(to)
            }
            Reason::Exclusion => rules.guarantee == Guarantee::Sgla && action(to) == Action::Start,
            Reason::Transformation => from.operation == to.operation,
            Reason::Assumed => !case.assumptions.is_empty(),
            // The end of a live transaction has no line of its own.
            Reason::Inside | Reason::OwnTransaction if is_live(to) => {
                from.operation <= to.operation
            }
            _ => rules.must_precede(from.operation, to.operation),
        }
    });
    case.cycle.len() >= 2 && is_closed && are_true
}

/// Whether the violation says that its set is smallest, and every smaller one can be ordered.
pub fn is_smallest(rules: Rules, violation: &Violation) -> bool {
    let history = rules.history;
    let counts = |&it: &usize| {
        let action = history.operations()[it].action;
        action == Action::Start || action.access().is_some()
    };
    let size = violation.operations.iter().copied().filter(counts).count();
    let members: Vec<usize> = rules.everything().into_iter().filter(counts).collect();
    let all_smaller_can = subsets(&members)
        .filter(|set| set.len() < size)
        .all(|mut set| {
            for transaction in history.transactions() {
                if set.contains(&transaction.first()) {
                    set.extend((transaction.status != Status::Live).then_some(transaction.last()));
                } else if transaction.operations.iter().any(|it| set.contains(it)) {
                    return true;
                }
            }
            rules.can_order(&set)
        });
    violation.minimality == Minimality::Smallest && all_smaller_can
}

fn violation(history: &History, model: &str) -> Violation {
    match verified(history, model, Guarantee::Opacity) {
        Verdict::Violated(violation) => violation,
        other => panic!("{other:?}"),
    }
}

#[test]
fn the_verifier_refuses_a_wrong_witness() {
    let history = load("message-passing");
    let Verdict::Holds(witness) = check(&history, named("pso"), Guarantee::Opacity) else {
        panic!()
    };
    let rules = |model| Rules {
        history: &history,
        model,
        guarantee: Guarantee::Opacity,
    };
    assert!(rules("pso").accepts(&witness));
    assert!(!rules("sc").accepts(&witness));

    let (mut reversed, mut short) = (witness.clone(), witness);
    reversed.order.reverse();
    short.order.pop();
    assert!(!rules("relaxed").accepts(&reversed));
    assert!(!rules("relaxed").accepts(&short));
}

#[test]
fn the_smaller_of_two_violations_is_shown() {
    let history =
        parse("a write x 1; b write y 1; a read y 0; b read x 0; c write z 1; c read z 0");
    assert_eq!(violation(&history, "sc").operations, [4, 5]);
}

#[test]
fn a_read_that_nothing_explains_names_the_hidden_write() {
    let history = parse("a start; a write x 1; a abort; b read x 1");
    let expected = Cause::NoSource {
        read: 3,
        hidden_write: Some(1),
    };
    assert_eq!(violation(&history, "sc").cause, expected);
}

#[test]
fn a_value_with_two_writers_is_argued_by_cases() {
    let history =
        parse("a write y 1; a write x 1; b write y 1; b write x 1; c read x 1; c read y 0");
    let Cause::Cycles(cases) = violation(&history, "sc").cause else {
        panic!()
    };
    assert_eq!(cases.len(), 2);
}

#[test]
fn an_open_order_of_writes_is_argued_by_cases() {
    // Neither order of the writes to x, nor of those to y, is forced, yet no combination works.
    let history = parse(
        "a write x 1; a write a 1; b write x 2; b write b 1; c write y 1; c write c 1;
         d write y 2; d write d 1;
         a read c 1; a read d 1; b read c 1; b read d 1; c read a 1; c read b 1; d read a 1; d read b 1;
         a read x 1; b read x 2; c read y 1; d read y 2",
    );
    let Verdict::Violated(found) = check(&history, named("sc"), Guarantee::Opacity) else {
        panic!()
    };
    let Cause::Cycles(cases) = found.cause else {
        panic!()
    };
    let rules = Rules {
        history: &history,
        model: "sc",
        guarantee: Guarantee::Opacity,
    };
    assert!(cases.len() > 1 && cases.iter().all(|case| is_cycle(rules, case)));
}
