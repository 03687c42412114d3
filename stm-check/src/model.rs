//! Memory models: a transformation and a reordering rule for non-transactional operations.
//!
//! A model of your own needs a name and a rule:
//!
//! ```
//! use jungle_check::model::{Access, Model, Pair};
//!
//! struct OrderedWrites;
//!
//! impl Model for OrderedWrites {
//!     fn name(&self) -> &str {
//!         "ordered-writes"
//!     }
//!     fn keeps_order(&self, pair: Pair) -> bool {
//!         pair.earlier == Access::Write && pair.later == Access::Write
//!     }
//! }
//!
//! assert!(OrderedWrites.classes().write_write);
//! assert!(!OrderedWrites.classes().barriers().read);
//! ```

use std::fmt;

use crate::text::quote;

/// An access, as a reordering rule sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// A read that is not forwarded.
    Read,
    /// A non-transactional read of the value that its thread last wrote to the variable, outside a
    /// transaction and with no transaction of that thread in between.
    ForwardedRead,
    /// A write.
    Write,
}

/// How an access depends on an earlier read of its thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Dependency {
    /// The read decided whether the access happens.
    Control,
    /// The read gave its address or its value.
    Data,
}

/// Two accesses of one thread to different variables, in program order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pair {
    /// The first.
    pub earlier: Access,
    /// The second.
    pub later: Access,
    /// How the second depends on the first.
    pub dependency: Option<Dependency>,
}

impl Pair {
    /// The pair with these parts.
    pub fn new(earlier: Access, later: Access, dependency: Option<Dependency>) -> Self {
        Self {
            earlier,
            later,
            dependency,
        }
    }
}

/// What a write leaves in its variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Store {
    /// This value.
    Value(u64),
    /// Junk: until the next write, each read may return anything.
    Havoc,
}

/// A memory model.
pub trait Model: Sync {
    /// Its name, in lower case.
    fn name(&self) -> &str;

    /// Other names for it.
    fn aliases(&self) -> &[&str] {
        &[]
    }

    /// The reordering rule: whether `pair` stays in program order.
    ///
    /// Accesses to one variable always do. A dependency can only add order: a pair that is kept
    /// without one is kept with one.
    fn keeps_order(&self, pair: Pair) -> bool;

    /// The transformation: the stores that a non-transactional write makes, each as a step of its
    /// own, before it stores `value`. None by default.
    fn transform(&self, value: u64) -> Vec<Store> {
        let _ = value;
        Vec::new()
    }

    /// The classes that the reordering rule puts this model in.
    fn classes(&self) -> Classes {
        let keeps = |earlier, later, how| self.keeps_order(Pair::new(earlier, later, how));
        let after_read = |later| {
            let independent = keeps(Access::Read, later, None);
            Kept {
                independent,
                control: independent || keeps(Access::Read, later, Some(Dependency::Control)),
                data: independent || keeps(Access::Read, later, Some(Dependency::Data)),
            }
        };
        Classes {
            read_read: after_read(Access::Read),
            read_write: after_read(Access::Write),
            write_read: keeps(Access::Write, Access::Read, None),
            write_write: keeps(Access::Write, Access::Write, None),
        }
    }
}

/// Which accesses stay after an earlier read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kept {
    /// All of them.
    pub independent: bool,
    /// Those that are control-dependent on it.
    pub control: bool,
    /// Those that are data-dependent on it.
    pub data: bool,
}

/// Which pairs of accesses to different variables a model keeps in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Classes {
    /// A read, then a read.
    pub read_read: Kept,
    /// A read, then a write.
    pub read_write: Kept,
    /// A write, then a read.
    pub write_read: bool,
    /// A write, then a write.
    pub write_write: bool,
}

/// Which non-transactional accesses need a barrier for opacity. The others can be plain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Barriers {
    /// `nt_read`.
    pub read: bool,
    /// `nt_read_dep`.
    pub dependent_read: bool,
    /// `nt_write`. Only the `global-lock` engine can drop it.
    pub write: bool,
}

impl Classes {
    /// The barriers that these classes call for.
    ///
    /// A plain load can see half of a commit, which shows unless the load may move before the
    /// accesses that precede it. A plain store needs a model that is in no class at all.
    pub fn barriers(&self) -> Barriers {
        let read = self.read_read.control || self.write_read;
        let dependent_read = read || self.read_read.data;
        let orders_writes = self.read_write.control || self.read_write.data || self.write_write;
        Barriers {
            read,
            dependent_read,
            write: dependent_read || orders_writes,
        }
    }
}

struct BuiltIn {
    name: &'static str,
    aliases: &'static [&'static str],
    rule: fn(Pair) -> bool,
    first_stores: &'static [Store],
}

impl Model for BuiltIn {
    fn name(&self) -> &str {
        self.name
    }

    fn aliases(&self) -> &[&str] {
        self.aliases
    }

    fn keeps_order(&self, pair: Pair) -> bool {
        (self.rule)(pair)
    }

    fn transform(&self, _value: u64) -> Vec<Store> {
        self.first_stores.to_vec()
    }
}

fn tso(pair: Pair) -> bool {
    pso(pair) || pair.later == Access::Write
}

fn pso(pair: Pair) -> bool {
    match pair.earlier {
        Access::Read => true,
        Access::ForwardedRead => pair.later == Access::Write,
        Access::Write => false,
    }
}

fn rmo(pair: Pair) -> bool {
    alpha(pair) || pair.dependency == Some(Dependency::Data)
}

fn alpha(pair: Pair) -> bool {
    pair.dependency.is_some() && pair.later == Access::Write
}

const fn untransformed(
    name: &'static str,
    aliases: &'static [&'static str],
    rule: fn(Pair) -> bool,
) -> BuiltIn {
    BuiltIn {
        name,
        aliases,
        rule,
        first_stores: &[],
    }
}

static ALL: [&dyn Model; 7] = [
    &untransformed("sc", &[], |_| true),
    &untransformed("tso", &["x86"], tso),
    &untransformed("pso", &[], pso),
    &untransformed("rmo", &["java"], rmo),
    &untransformed("alpha", &[], alpha),
    &untransformed("relaxed", &[], |_| false),
    &BuiltIn {
        name: "junk-sc",
        aliases: &[],
        rule: |_| true,
        first_stores: &[Store::Havoc],
    },
];

/// The built-in models: `sc`, `tso`, `pso`, `rmo`, `alpha`, `relaxed` and `junk-sc`.
pub fn all() -> &'static [&'static dyn Model] {
    &ALL
}

/// The built-in model with this name or alias, in any case and with `_` for `-`.
///
/// # Errors
/// If there is none. The error lists the names.
pub fn by_name(name: &str) -> Result<&'static dyn Model, UnknownName> {
    let wanted = name.trim().to_lowercase().replace('_', "-");
    let is_wanted =
        |model: &&dyn Model| model.name() == wanted || model.aliases().contains(&&*wanted);
    ALL.into_iter().find(is_wanted).ok_or_else(|| {
        let names = ALL.map(|model| match model.aliases() {
            [] => model.name().to_owned(),
            aliases => format!("{} (or {})", model.name(), aliases.join(", ")),
        });
        UnknownName::new("model", name, &names.join(", "))
    })
}

/// A name that is not a model's, or not a guarantee's.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UnknownName(String);

impl UnknownName {
    pub(crate) fn new(kind: &str, name: &str, choices: &str) -> Self {
        Self(format!(
            "there is no {kind} {}; choose from {choices}",
            quote(name)
        ))
    }
}

impl fmt::Display for UnknownName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for UnknownName {}
