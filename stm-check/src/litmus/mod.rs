//! Litmus programs, run on the engines that ship and judged by the checker.
//!
//! ```
//! use jungle_check::litmus::{Litmus, Program};
//! use jungle_check::{Outcome, model};
//! use jungle_stm::Config;
//!
//! let program: Program = "
//!     thread p1 { atomic { write x 1; write y 1 } }
//!     thread p2 { r1 = read x; r2 = read y }
//!     exists r1 == 1 and r2 == 0
//! ".parse()?;
//!
//! let rmo = Litmus::new(Config::from_names(Some("records"), Some("rmo"), Some("opacity"))?);
//! assert_eq!(rmo.explore(&program)?.outcome(), Outcome::Holds);
//!
//! let findings = rmo.against(model::by_name("tso")?).explore(&program)?;
//! assert_eq!(findings.outcome(), Outcome::Violated);
//! assert!(findings.reaches_condition() && !findings.allows_condition());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Each run has an engine of its own, so the process's configuration is neither used nor changed.

mod allowed;
mod catalogue;
mod cursor;
mod display;
mod driver;
mod explorer;
mod findings;
mod judge;
mod program;
mod random;
mod run;
mod separation;
mod summary;
mod syntax;
#[cfg(test)]
mod tests;
mod threads;

use std::fmt;

use jungle_stm::Config;
use jungle_stm::engine::Fault;

pub use catalogue::{catalogue, from_catalogue};
pub use findings::{
    Counterexample, Coverage, Findings, Offence, Progress, Row, Separation, Witness,
};
pub use program::{FORMAT_VERSION, MAX_THREADS, Program};
pub use summary::Summary;

use crate::{Guarantee, Model, model};

/// The default limit on the steps of one exploration: about a minute of work.
pub const DEFAULT_LIMIT: u64 = 200_000_000;

/// How programs are run and judged.
#[derive(Clone)]
pub struct Litmus<'a> {
    config: Config,
    against: &'a dyn Model,
    guarantee: Guarantee,
    limit: u64,
    rare_paths: bool,
    ticks_before_wrap: usize,
    faults: Vec<Fault>,
}

impl<'a> Litmus<'a> {
    /// Runs on this configuration, and judges by its model and guarantee.
    pub fn new(config: Config) -> Self {
        let (model, guarantee) = (config.model().name(), config.guarantee().name());
        Self {
            config,
            against: model::by_name(model).expect("the checker knows every model"),
            guarantee: guarantee
                .parse()
                .expect("the checker knows every guarantee"),
            limit: DEFAULT_LIMIT,
            rare_paths: false,
            ticks_before_wrap: 0,
            faults: Vec::new(),
        }
    }

    /// Judges by another model than the one that the engine runs under.
    #[must_use]
    pub fn against(mut self, model: &'a dyn Model) -> Self {
        self.against = model;
        self
    }

    /// Stops exploring a program after this many steps, counted over all of its runs.
    #[must_use]
    pub fn limit(mut self, steps: u64) -> Self {
        self.limit = steps;
        self
    }

    /// Shrinks the engine's thresholds, so that a small program takes the paths that otherwise need
    /// starvation, long transactions or streams of non-transactional writes.
    #[must_use]
    pub fn rare_paths(mut self, on: bool) -> Self {
        self.rare_paths = on;
        self
    }

    /// Makes the clock of the `records` engine wrap around after this many writes.
    #[doc(hidden)]
    #[must_use]
    pub fn wrap_after(mut self, writes: usize) -> Self {
        self.ticks_before_wrap = writes;
        self
    }

    /// Removes a protection from the engine.
    #[doc(hidden)]
    #[must_use]
    pub fn with_fault(mut self, fault: Fault) -> Self {
        self.faults.push(fault);
        self
    }
}

/// Why a program could not be run: the cause and the way out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LitmusError(String);

impl fmt::Display for LitmusError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for LitmusError {}
