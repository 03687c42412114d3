//! A progress bar on standard error, if that is a terminal.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const TICKS: u64 = 1000;

/// It shows nothing before its first update, and clears itself when dropped.
pub(crate) struct Bar(ProgressBar);

impl Bar {
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("{msg} [{wide_bar}] {percent:>3}% {elapsed}")
            .unwrap_or_else(|_| ProgressStyle::default_bar())
            .progress_chars("=> ");
        Self(
            ProgressBar::new(TICKS)
                .with_style(style)
                .with_finish(ProgressFinish::AndClear),
        )
    }

    /// Shows what is being done, and the share of the whole job, from 0 to 1, that is done.
    pub fn show(&self, activity: &str, share: f64) {
        self.0.set_message(activity.to_owned());
        self.0.set_position((share * TICKS as f64) as u64);
    }
}
