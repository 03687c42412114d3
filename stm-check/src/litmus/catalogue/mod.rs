//! The built-in programs: the figures of the papers, the classic anomalies, and the mistakes that an
//! engine is likely to make. A condition describes the history of the same name in the tests, if
//! there is one.

use super::{LitmusError, Program};
use crate::text::quote;

macro_rules! programs {
    ($($name:literal,)+) => {
        &[$(($name, include_str!(concat!($name, ".litmus")))),+]
    };
}

const PROGRAMS: &[(&str, &str)] = programs![
    "tx-then-two-reads",
    "commit-order",
    "message-passing",
    "intermediate-value",
    "write-inside-tx",
    "write-before-tx",
    "junk-read",
    "uninstrumented-write-read",
    "uninstrumented-read-write",
    "uninstrumented-write-write",
    "store-instead-of-cas",
    "own-write-overwritten",
    "two-incoming-values",
    "intermediate-escapes",
    "aborted-write-seen",
    "intermediate-relayed",
    "lazy-init-independent",
    "lazy-init-control",
    "lazy-init-data",
    "lazy-init-dependency-removed",
    "handoff",
    "empty-blocks",
    "write-only-blocks",
    "read-then-older-tx",
    "overwritten-returns",
    "non-repeatable-read",
    "intermediate-lost-update",
    "intermediate-dirty-read",
    "speculative-lost-update",
    "speculative-dirty-read",
    "overlapped-writes",
    "buffered-writes",
    "granular-inconsistent-read",
    "granular-lost-update",
    "zombie",
    "privatization",
    "publication",
    "reader-on-old-snapshot",
    "three-transactions",
    "read-from-live",
    "read-from-pending",
    "late-write-back",
    "late-write-back-relayed",
    "late-write-back-empty",
    "late-write-back-aborted",
    "early-release",
    "unvalidated-reads",
    "write-skew",
    "store-buffering",
    "store-forwarding",
    "load-buffering",
    "load-buffering-data",
    "independent-writes",
    "read-coherence",
    "blind-write-overtaken",
    "dependent-read-overtakes",
    "empty-block-as-fence",
];

fn parse(&(name, text): &(&str, &str)) -> Program {
    let program: Program = text.parse().expect("a built-in program is well formed");
    program.named(name)
}

/// All built-in programs.
pub fn catalogue() -> Vec<Program> {
    PROGRAMS.iter().map(parse).collect()
}

/// The built-in program with this name, in any case.
///
/// # Errors
/// If there is none.
pub fn from_catalogue(name: &str) -> Result<Program, LitmusError> {
    let wanted = name.trim().to_lowercase().replace('_', "-");
    let found = PROGRAMS.iter().find(|(known, _)| *known == wanted);
    found.map(parse).ok_or_else(|| {
        LitmusError(format!(
            "the catalogue has no program {}\n  jungle litmus --list prints their names",
            quote(name)
        ))
    })
}
