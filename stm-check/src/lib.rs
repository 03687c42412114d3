//! Decides whether a history of transactions and non-transactional operations keeps a guarantee
//! under a memory model, and says why.
//!
//! ```
//! use jungle_check::{Guarantee, History, Outcome, check, model};
//!
//! let history: History = "
//!     p1 start
//!     p1 write x 1
//!     p1 write y 1
//!     p1 commit
//!     p2 read x 1
//!     p2 read y 0
//! ".parse()?;
//!
//! let strict = check(&history, model::by_name("sc")?, Guarantee::Opacity);
//! assert_eq!(strict.outcome(), Outcome::Violated);
//! let weak = check(&history, model::by_name("rmo")?, Guarantee::Opacity);
//! assert_eq!(weak.outcome(), Outcome::Holds);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! [`Checker::decide`] gives the outcome alone, which is much cheaper on a violation.

mod checker;
mod explain;
pub mod history;
pub mod litmus;
pub mod model;
mod problem;
pub mod report;
mod search;
pub mod text;
pub mod verdict;

pub use checker::{Checker, DEFAULT_LIMIT, Guarantee, Progress, check};
pub use history::History;
pub use model::Model;
pub use report::{Report, Table};
pub use verdict::{Outcome, Verdict};
