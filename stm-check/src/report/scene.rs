//! What the picture of a report shows: which steps, which cycle, and the words around them.

use super::{Report, wording};
use crate::verdict::{Cause, Edge, Step, Verdict};

const MAX_ROWS: usize = 200;
/// A violation in a history of up to this many operations is shown among the others.
const MAX_CONTEXT: usize = 60;

pub(super) struct Scene<'a> {
    pub steps: Vec<Step>,
    pub subtitle: String,
    pub marked: &'a [usize],
    pub cycle: &'a [Edge],
    pub caption: Vec<String>,
}

impl Report<'_> {
    pub(super) fn scene(&self) -> Scene<'_> {
        let total = self.history.operations().len();
        let mut scene = Scene {
            steps: (0..total).map(Step::of).collect(),
            subtitle: "In file order".into(),
            marked: &[],
            cycle: &[],
            caption: Vec::new(),
        };
        let mut premises: &[Edge] = &[];
        match self.verdict {
            Verdict::Holds(witness) => {
                scene.steps.clone_from(&witness.order);
                scene.subtitle = "In a witness order".into();
            }
            Verdict::Undecided(limit) => scene.caption.push(wording::limit(*limit)),
            Verdict::Violated(violation) => {
                scene.marked = &violation.operations;
                if total > MAX_CONTEXT {
                    scene.steps = violation.operations.iter().copied().map(Step::of).collect();
                    scene.subtitle += &format!(", {} of {total} operations", scene.steps.len());
                }
                scene.subtitle += "; those in red cannot be ordered";
                scene.caption.push(self.cause(violation));
                if let Cause::Cycles(cases) = &violation.cause {
                    scene.cycle = &cases[0].cycle;
                    premises = &cases[0].premises;
                    let supposed = cases[0].assumptions.iter().map(|it| self.assumption(it));
                    scene
                        .caption
                        .extend(supposed.map(|it| format!("In the first, {it}.")));
                }
            }
        }
        let sentence = |edge: &Edge| {
            format!(
                "{}: {}",
                self.ordering(edge.from, edge.to),
                self.reason(edge)
            )
        };
        for (edge, number) in scene.cycle.iter().zip(1..) {
            scene.caption.push(format!("{number}. {}", sentence(edge)));
        }
        for edge in premises.iter().filter(|edge| !scene.cycle.contains(edge)) {
            scene.caption.push(format!("Given that {}", sentence(edge)));
        }
        if scene.steps.len() > MAX_ROWS {
            scene.subtitle += &format!(" (the first {MAX_ROWS} of {} steps)", scene.steps.len());
            scene.steps.truncate(MAX_ROWS);
        }
        scene
    }
}
