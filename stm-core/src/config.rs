//! Memory models, engines and guarantees, and which of them go together.

use crate::Error;
use crate::hardware::spare;
use std::ffi::CStr;
use std::fmt;
use std::str::FromStr;

/// The order that a thread's non-transactional operations keep.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Model {
    /// Sequential consistency: everything stays in program order.
    #[default]
    Sc,
    /// Total store order: a read may pass an earlier write.
    Tso,
    /// Partial store order: writes may pass each other too.
    Pso,
    /// Relaxed memory order: only dependencies order different variables.
    Rmo,
    /// As `Rmo`, but a dependent read may pass the read that gave its address.
    Alpha,
    /// Only operations on one variable keep their order.
    Relaxed,
    /// As `Sc`, but a variable may read as anything while it is being written.
    JunkSc,
}

/// An implementation of transactions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Engine {
    /// One versioned record per word. The fast one, and the only one for every model.
    #[default]
    Records,
    /// One transaction at a time.
    GlobalLock,
    /// Wait-free non-transactional writes, on cells of its own type.
    Tagged,
}

/// What transactions are isolated from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Guarantee {
    /// Opacity parametrized by the model: from each other and from non-transactional code.
    #[default]
    Opacity,
    /// Single global lock atomicity: from each other only.
    Sgla,
}

/// Gives a setting its list of values, its names and its parser.
macro_rules! named {
    ($type:ident, $kind:literal, $($value:ident = $name:literal $(| $alias:literal)?),+) => {
        impl $type {
            #[doc = concat!("Every ", $kind, ".")]
            pub const ALL: &[Self] = &[$(Self::$value),+];

            /// The name that the command line and the environment use.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$value => $name),+ }
            }

            /// The name as a C string.
            pub fn c_name(self) -> &'static CStr {
                let name = match self { $(Self::$value => concat!($name, "\0")),+ };
                CStr::from_bytes_until_nul(name.as_bytes()).unwrap_or_default()
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.name())
            }
        }

        impl FromStr for $type {
            type Err = ConfigError;

            fn from_str(text: &str) -> Result<Self, ConfigError> {
                match text.trim().to_ascii_lowercase().replace('_', "-").as_str() {
                    $($name $(| $alias)? => Ok(Self::$value),)+
                    _ => {
                        let valid = [$(concat!($name $(, " (", $alias, ")")?)),+].join(", ");
                        let message = format!("unknown {0} {text:?}\n  the {0}s are {valid}", $kind);
                        Err(ConfigError::new(Error::UnknownName, message))
                    }
                }
            }
        }
    };
}

named!(
    Model,
    "model",
    Sc = "sc",
    Tso = "tso" | "x86",
    Pso = "pso",
    Rmo = "rmo" | "java",
    Alpha = "alpha",
    Relaxed = "relaxed",
    JunkSc = "junk-sc"
);
named!(
    Engine,
    "engine",
    Records = "records",
    GlobalLock = "global-lock",
    Tagged = "tagged"
);
named!(Guarantee, "guarantee", Opacity = "opacity", Sgla = "sgla");

/// Whether a non-transactional read took its address from an earlier one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReadKind {
    /// `nt_read`.
    Independent,
    /// `nt_read_dep`.
    Dependent,
}

impl Model {
    /// Whether the model orders a read of this kind after earlier reads, so that it needs a barrier.
    pub const fn needs_barrier(self, kind: ReadKind) -> bool {
        match self {
            Self::Sc | Self::Tso | Self::Pso | Self::JunkSc => true,
            Self::Rmo => matches!(kind, ReadKind::Dependent),
            Self::Alpha | Self::Relaxed => false,
        }
    }
}

/// An engine, a model and a guarantee that the engine can keep under that model.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Config {
    engine: Engine,
    model: Model,
    guarantee: Guarantee,
}

impl Config {
    /// Refuses, with the reason, a combination that cannot keep its guarantee.
    pub fn new(engine: Engine, model: Model, guarantee: Guarantee) -> Result<Self, ConfigError> {
        let orders_reads = model.needs_barrier(ReadKind::Independent);
        let way_out = match (engine, guarantee) {
            (Engine::GlobalLock, Guarantee::Opacity) if orders_reads => {
                "use --engine records, or --model alpha, or ask for the weaker --guarantee sgla"
            }
            (Engine::Tagged, _) if orders_reads => "use --engine records, or --model alpha",
            _ => {
                return Ok(Self {
                    engine,
                    model,
                    guarantee,
                });
            }
        };
        let message = format!(
            "the {engine} engine cannot provide the {model} model\n  \
             its non-transactional reads are plain loads, which can see half of a commit\n  {way_out}"
        );
        Err(ConfigError::new(Error::Refused, message))
    }

    /// Reads `JUNGLE_ENGINE`, `JUNGLE_MODEL` and `JUNGLE_GUARANTEE`. Unset or empty means the default.
    pub fn from_env() -> Result<Self, ConfigError> {
        Self::from_names(None, None, None).map_err(ConfigError::naming_variables)
    }

    /// Parses names in any letter case. One that is left out comes from the environment.
    pub fn from_names(
        engine: Option<&str>,
        model: Option<&str>,
        guarantee: Option<&str>,
    ) -> Result<Self, ConfigError> {
        spare::stock()?;
        Self::new(
            setting(engine, "JUNGLE_ENGINE")?,
            setting(model, "JUNGLE_MODEL")?,
            setting(guarantee, "JUNGLE_GUARANTEE")?,
        )
    }

    /// The engine.
    pub const fn engine(self) -> Engine {
        self.engine
    }

    /// The model.
    pub const fn model(self) -> Model {
        self.model
    }

    /// The guarantee.
    pub const fn guarantee(self) -> Guarantee {
        self.guarantee
    }

    /// As [`from_names`](Self::from_names) for the store guard, whose default model is `alpha`.
    #[doc(hidden)]
    pub fn for_guard(
        engine: Option<&str>,
        model: Option<&str>,
        guarantee: Option<&str>,
    ) -> Result<Self, ConfigError> {
        let is_set = std::env::var_os("JUNGLE_MODEL").is_some_and(|name| !name.is_empty());
        let model = model.or((!is_set).then_some(Model::Alpha.name()));
        let config = Self::from_names(engine, model, guarantee)?;
        config.check_guardable().map(|()| config)
    }

    /// Refuses, with the reason, a configuration that the store guard cannot provide.
    #[doc(hidden)]
    pub fn check_guardable(self) -> Result<(), ConfigError> {
        let Self { engine, model, .. } = self;
        let message = if engine != Engine::Records {
            format!(
                "the store guard cannot run on the {engine} engine\n  \
                 a trapped store takes its word's record\n  use --engine records"
            )
        } else if model.needs_barrier(ReadKind::Dependent) {
            format!(
                "the store guard cannot provide the {model} model\n  \
                 that needs a barrier on loads, and legacy loads never trap\n  use --model alpha"
            )
        } else {
            return Ok(());
        };
        Err(ConfigError::new(Error::Refused, message))
    }

    /// Whether a non-transactional read of this kind keeps its barrier.
    pub fn needs_barrier(self, kind: ReadKind) -> bool {
        let plain = self.engine == Engine::GlobalLock && self.guarantee == Guarantee::Sgla;
        !plain && self.model.needs_barrier(kind)
    }
}

fn setting<T>(name: Option<&str>, variable: &str) -> Result<T, ConfigError>
where
    T: FromStr<Err = ConfigError> + Default,
{
    if let Some(name) = name {
        return name.parse();
    }
    match std::env::var_os(variable) {
        Some(text) if !text.is_empty() => {
            text.to_string_lossy()
                .parse()
                .map_err(|error: ConfigError| {
                    ConfigError::new(error.kind, format!("{variable}: {error}"))
                })
        }
        _ => Ok(T::default()),
    }
}

/// A setting that was refused, with a message that names the cause and the way out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfigError {
    kind: Error,
    message: String,
}

impl ConfigError {
    #[doc(hidden)]
    pub fn new(kind: Error, message: String) -> Self {
        Self { kind, message }
    }

    /// Gives the way out in environment variables instead of the command's options.
    fn naming_variables(mut self) -> Self {
        if self.kind == Error::Refused {
            for name in ["engine", "model", "guarantee"] {
                let variable = format!("JUNGLE_{}=", name.to_ascii_uppercase());
                self.message = self.message.replace(&format!("--{name} "), &variable);
            }
        }
        self
    }

    /// The kind of failure, without the details.
    pub const fn kind(&self) -> Error {
        self.kind
    }
}

impl From<Error> for ConfigError {
    fn from(kind: Error) -> Self {
        // This must not allocate: the cause may be that memory ran out.
        Self::new(kind, String::new())
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.message.is_empty() {
            true => self.kind.fmt(f),
            false => f.write_str(&self.message),
        }
    }
}

impl std::error::Error for ConfigError {}
