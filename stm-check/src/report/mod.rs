//! Verdicts for people and for programs: as text, as JSON and as a picture.
//!
//! ```
//! use jungle_check::{Guarantee, History, Report, check, model};
//!
//! let history: History = "p1 write x 1\np2 read x 1\np2 read x 0".parse()?;
//! let model = model::by_name("sc")?;
//! let verdict = check(&history, model, Guarantee::Opacity);
//! let report = Report::new(&history, model, Guarantee::Opacity, &verdict);
//! assert!(report.to_string().starts_with("opacity under sc: violated"));
//! assert!(report.to_svg().starts_with("<svg"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod json;
mod layout;
mod scene;
mod svg;
mod table;
mod text;
mod wording;

pub use table::Table;
pub(crate) use table::write_table;

use crate::{Guarantee, History, Model, Verdict};

/// A verdict with what it is about. It displays as the text that `jungle check` prints.
#[derive(Clone, Copy)]
pub struct Report<'a> {
    history: &'a History,
    model: &'a dyn Model,
    guarantee: Guarantee,
    verdict: &'a Verdict,
}

impl<'a> Report<'a> {
    /// The report of `verdict`, which must come from checking `history` with these settings.
    pub fn new(
        history: &'a History,
        model: &'a dyn Model,
        guarantee: Guarantee,
        verdict: &'a Verdict,
    ) -> Self {
        Self {
            history,
            model,
            guarantee,
            verdict,
        }
    }
}
