//! A report as a picture: a lane per thread, transactions as boxes, and the cycle as arrows.
//!
//! It uses attributes and no style sheet, so it cannot restyle a page that it is pasted into.

use super::Report;
use super::layout::{self, CHARACTER, Layout, MARGIN, PILL_HEIGHT, Point, ROW_HEIGHT, TOP};
use crate::history::Status;
use crate::verdict::{Edge, Verdict};

const MAX_LABEL: usize = 48;
const CAPTION_COLUMNS: usize = 100;
const CAPTION_HEIGHT: f64 = 18.0;

const INK: &str = "#1f2328";
const FAINT: &str = "#6e7781";
const RED: &str = "#c62828";
const GREEN: &str = "#1a7f37";

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

/// Cuts out the middle, which keeps a label's keyword and value.
fn shorten(text: &str) -> String {
    let chars: Vec<char> = text.chars().collect();
    if chars.len() <= MAX_LABEL {
        return text.to_owned();
    }
    let (head, tail) = (
        &chars[..MAX_LABEL / 2],
        &chars[chars.len() + 1 - MAX_LABEL / 2..],
    );
    head.iter().chain(&['…']).chain(tail).collect()
}

fn wrap(paragraph: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in paragraph.split(' ').map(shorten) {
        match lines.last_mut() {
            Some(line) if layout::columns(line) + layout::columns(&word) < CAPTION_COLUMNS => {
                *line += &format!(" {word}");
            }
            _ => lines.push(word),
        }
    }
    lines
}

fn text((x, y): Point, colour: &str, attributes: &str, content: &str) -> String {
    let (y, content) = (y + 4.5, escape(content));
    format!(r#"<text x="{x:.1}" y="{y:.1}" fill="{colour}" {attributes}>{content}</text>"#)
}

/// A rectangle around a centre.
fn frame((x, y): Point, (width, height): Point, attributes: &str) -> String {
    let (x, y) = (x - width / 2.0, y - height / 2.0);
    format!(r#"<rect x="{x}" y="{y}" width="{width}" height="{height}" rx="6" {attributes}/>"#)
}

impl Report<'_> {
    /// The report as an SVG image: the history in its witness order, or in file order with the
    /// operations that cannot be ordered and their cycle in red.
    pub fn to_svg(&self) -> String {
        let scene = self.scene();
        let names = self.history.threads().iter().map(|name| shorten(name));
        let labels = scene
            .steps
            .iter()
            .map(|&step| shorten(&self.action(step)))
            .chain(names);
        let widest = labels
            .map(|label| layout::columns(&label))
            .max()
            .unwrap_or(0);
        let layout = Layout::new(self.history, scene.steps.clone(), widest);
        let colour = match self.verdict {
            Verdict::Holds(_) => GREEN,
            Verdict::Violated(_) => RED,
            Verdict::Undecided(_) => INK,
        };
        let mut parts = vec![
            format!("<title>{}</title>", escape(&self.headline())),
            r#"<rect width="100%" height="100%" fill="white"/>"#.to_owned(),
            text(
                (MARGIN, 24.0),
                colour,
                r#"font-size="16" font-weight="bold""#,
                &self.headline(),
            ),
            text((MARGIN, 46.0), FAINT, "", &scene.subtitle),
        ];
        self.draw_lanes(&layout, &mut parts);
        self.draw_transactions(&layout, &mut parts);
        self.draw_steps(&layout, scene.marked, &mut parts);
        draw_cycle(&layout, scene.cycle, &mut parts);

        let mut y = layout.bottom() + MARGIN;
        let mut columns = layout::columns(&scene.subtitle).max(50);
        for paragraph in &scene.caption {
            for (index, line) in wrap(paragraph).iter().enumerate() {
                let indent = if index == 0 { 0 } else { 3 };
                parts.push(text((MARGIN + indent as f64 * CHARACTER, y), INK, "", line));
                columns = columns.max(indent + layout::columns(line));
                y += CAPTION_HEIGHT;
            }
        }
        let width = layout
            .width()
            .max(2.0 * MARGIN + columns as f64 * CHARACTER);
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{y}\" \
             viewBox=\"0 0 {width} {y}\" role=\"img\" font-size=\"13\" \
             font-family=\"DejaVu Sans Mono, Menlo, Consolas, monospace\">\n{}\n</svg>\n",
            parts.join("\n")
        )
    }

    fn draw_lanes(&self, layout: &Layout, parts: &mut Vec<String>) {
        let (top, bottom) = (TOP - 38.0, layout.bottom());
        for (lane, &thread) in layout.lanes.iter().enumerate() {
            let x = layout.lane_centre(lane);
            let size = (layout.lane_width() - 8.0, bottom - top);
            parts.push(frame(
                (x, (top + bottom) / 2.0),
                size,
                r##"class="lane" fill="#f4f5f7""##,
            ));
            let name = shorten(&self.history.threads()[thread]);
            parts.push(text(
                (x, top + 18.0),
                INK,
                r#"text-anchor="middle" font-weight="bold""#,
                &name,
            ));
        }
    }

    fn draw_transactions(&self, layout: &Layout, parts: &mut Vec<String>) {
        for (index, first, last) in layout.transactions() {
            let ((x, top), (_, bottom)) = (layout.centre(first), layout.centre(last));
            let style = match self.history.transactions()[index].status {
                Status::Committed => r##"fill="#dbe9fb" stroke="#3b6fb6""##,
                Status::Aborted => r##"fill="#e4e6ea" stroke="#6e7781" stroke-dasharray="6 3""##,
                Status::Live | Status::Pending => {
                    r##"fill="#fdf3d3" stroke="#9a6700" stroke-dasharray="2 3""##
                }
            };
            let size = (layout.pill_width + 16.0, bottom - top + ROW_HEIGHT - 3.0);
            parts.push(frame(
                (x, (top + bottom) / 2.0),
                size,
                &format!(r#"class="transaction" {style}"#),
            ));
        }
    }

    fn draw_steps(&self, layout: &Layout, marked: &[usize], parts: &mut Vec<String>) {
        for (row, &step) in layout.steps.iter().enumerate() {
            let centre = layout.centre(row);
            let (class, colour, border) = match marked.binary_search(&step.operation) {
                Ok(_) => ("step marked", RED, RED),
                Err(_) => ("step", INK, "#c4cad1"),
            };
            let line = self.history.line(step.operation).to_string();
            parts.push(text(
                (MARGIN + 62.0, centre.1),
                FAINT,
                r#"text-anchor="end""#,
                &line,
            ));
            if self.history.operations()[step.operation]
                .action
                .access()
                .is_some()
            {
                let style = format!(r#"fill="white" stroke="{border}""#);
                parts.push(frame(centre, (layout.pill_width, PILL_HEIGHT), &style));
            }
            let attributes = format!(r#"class="{class}" text-anchor="middle""#);
            parts.push(text(
                centre,
                colour,
                &attributes,
                &shorten(&self.action(step)),
            ));
        }
        parts.push(text(
            (MARGIN + 62.0, TOP - 20.0),
            FAINT,
            r#"text-anchor="end""#,
            "line",
        ));
    }
}

fn draw_cycle(layout: &Layout, cycle: &[Edge], parts: &mut Vec<String>) {
    let mut badges: Vec<Point> = Vec::new();
    let mut numbers = Vec::new();
    for (edge, number) in cycle.iter().zip(1..) {
        let Some(curve) = layout.arrow(edge.from.operation, edge.to.operation) else {
            continue;
        };
        let [(x0, y0), (x1, y1), (x2, y2), (x3, y3)] = curve;
        parts.push(format!(
            r#"<path class="cycle" d="M{x0} {y0} C{x1} {y1} {x2} {y2} {x3} {y3}" fill="none" stroke="{RED}" stroke-width="1.8"/>"#
        ));
        let back = 9.0 * (x2 - x3).signum();
        parts.push(format!(
            r#"<path d="M{x3} {y3} l{back} -4.5 v9 z" fill="{RED}"/>"#
        ));

        let is_free = |&(x, y): &Point| badges.iter().all(|it| (it.0 - x).hypot(it.1 - y) > 22.0);
        let places = [0.5, 0.3, 0.7, 0.15].map(|share| layout::along(curve, share));
        let (x, y) = places.into_iter().find(is_free).unwrap_or(places[0]);
        badges.push((x, y));
        numbers.push(format!(
            r#"<circle cx="{x:.1}" cy="{y:.1}" r="9" fill="{RED}"/>"#
        ));
        numbers.push(text(
            (x, y),
            "white",
            r#"text-anchor="middle" font-size="11""#,
            &number.to_string(),
        ));
    }
    parts.append(&mut numbers);
}
