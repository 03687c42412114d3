//! Where things go in the picture: a lane for each thread, and a row for each step.

use crate::History;
use crate::verdict::Step;

pub(super) const MARGIN: f64 = 20.0;
pub(super) const ROW_HEIGHT: f64 = 34.0;
pub(super) const PILL_HEIGHT: f64 = 22.0;
/// The width of one character at the picture's font size, rounded up.
pub(super) const CHARACTER: f64 = 8.0;
/// The height of the titles and of the lanes' headings.
pub(super) const TOP: f64 = 104.0;
/// The room on the left for line numbers.
const GUTTER: f64 = 90.0;
/// The room on each side of a lane's pills, for arrows.
const PADDING: f64 = 60.0;

pub(super) type Point = (f64, f64);

pub(super) struct Layout<'a> {
    history: &'a History,
    pub steps: Vec<Step>,
    /// The threads that have a step.
    pub lanes: Vec<usize>,
    pub pill_width: f64,
}

/// How many character cells `text` takes. East Asian characters and emoji take two.
pub(super) fn columns(text: &str) -> usize {
    text.chars()
        .map(|c| if c >= '\u{2E80}' { 2 } else { 1 })
        .sum()
}

impl<'a> Layout<'a> {
    pub fn new(history: &'a History, steps: Vec<Step>, widest_label: usize) -> Self {
        let mut lanes: Vec<usize> = steps
            .iter()
            .map(|step| history.operations()[step.operation].thread)
            .collect();
        // By length first, so that `t10` follows `t9`.
        lanes.sort_by_key(|&thread| (history.threads()[thread].len(), &history.threads()[thread]));
        lanes.dedup();
        Self {
            history,
            steps,
            lanes,
            pill_width: widest_label.max(10) as f64 * CHARACTER + 16.0,
        }
    }

    pub fn lane_width(&self) -> f64 {
        self.pill_width + 2.0 * PADDING
    }

    pub fn lane_centre(&self, lane: usize) -> f64 {
        GUTTER + (lane as f64 + 0.5) * self.lane_width()
    }

    pub fn width(&self) -> f64 {
        GUTTER + self.lanes.len() as f64 * self.lane_width() + MARGIN
    }

    pub fn bottom(&self) -> f64 {
        TOP + self.steps.len() as f64 * ROW_HEIGHT + 8.0
    }

    pub fn centre(&self, row: usize) -> Point {
        let thread = self.history.operations()[self.steps[row].operation].thread;
        let lane = self.lanes.iter().position(|&it| it == thread).unwrap_or(0);
        (
            self.lane_centre(lane),
            TOP + (row as f64 + 0.5) * ROW_HEIGHT,
        )
    }

    /// The first and the last row of each transaction that has one.
    pub fn transactions(&self) -> Vec<(usize, usize, usize)> {
        let mut found: Vec<(usize, usize, usize)> = Vec::new();
        for (row, step) in self.steps.iter().enumerate() {
            let Some(index) = self.history.operations()[step.operation].transaction else {
                continue;
            };
            match found.iter_mut().find(|entry| entry.0 == index) {
                Some(entry) => entry.2 = row,
                None => found.push((index, row, row)),
            }
        }
        found
    }

    /// The four points of a Bézier curve between two operations, if both are shown.
    ///
    /// It leaves a pill below its middle and arrives above it, so opposite arrows stay apart.
    pub fn arrow(&self, from: usize, to: usize) -> Option<[Point; 4]> {
        let row = |operation| {
            self.steps
                .iter()
                .position(|step| step.operation == operation)
        };
        let ((x1, y1), (x2, y2)) = (self.centre(row(from)?), self.centre(row(to)?));
        let (y1, y2) = (y1 + 5.0, y2 - 5.0);
        let half = self.pill_width / 2.0;
        if (x1 - x2).abs() < 1.0 {
            // Within a lane, arrows bow out on the side that faces away from the others.
            let outward = if x1 < self.width() / 2.0 { -1.0 } else { 1.0 };
            let side = if y1 < y2 { outward } else { -outward };
            let (edge, bow) = (x1 + side * half, x1 + side * (half + PADDING - 8.0));
            return Some([(edge, y1), (bow, y1), (bow, y2), (edge, y2)]);
        }
        let side = (x2 - x1).signum();
        let (x1, x2) = (x1 + side * half, x2 - side * half);
        let middle = x1 + 0.5 * (x2 - x1);
        Some([(x1, y1), (middle, y1), (middle, y2), (x2, y2)])
    }
}

/// The point at the share `t` of a Bézier curve.
pub(super) fn along(curve: [Point; 4], t: f64) -> Point {
    let u = 1.0 - t;
    let weights = [u * u * u, 3.0 * u * u * t, 3.0 * u * t * t, t * t * t];
    let add = |sum: Point, (point, weight): (Point, f64)| {
        (sum.0 + weight * point.0, sum.1 + weight * point.1)
    };
    curve.into_iter().zip(weights).fold((0.0, 0.0), add)
}
