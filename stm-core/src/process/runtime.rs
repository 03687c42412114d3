//! The state that all threads share, and how several copies of this crate come to share it.
//!
//! The C library, the Python module and the preload library each contain this code. Whichever is
//! used first creates the runtime and hangs it on the anchor of the first copy in the process. The
//! others find it there and work on the same state. A copy from a different build cannot know
//! that state's layout, so it refuses to run.

use super::pacer::Pacer;
use super::reclaim::Dump;
use super::recorder::{self, Recorder};
use super::report::Reports;
use super::settings::Settings;

use super::thread::Threads;
use super::transaction::Transaction;
use crate::engine::{GlobalLock, Lock, Protocol, Records, Tagged};
use crate::hardware::{Hardware, os, spare, try_box};
use crate::{Config, ConfigError, Error, Result};
use std::io::Write;
use std::ptr;
use std::sync::Mutex;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr};

/// What must match for two copies to share a runtime. Every release starts its runtime with this.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(C)]
struct Build {
    fingerprint: u64,
    sizes: [u32; 2],
}

const BUILD: Build = Build {
    fingerprint: match u64::from_str_radix(env!("JUNGLE_BUILD"), 16) {
        Ok(fingerprint) => fingerprint,
        Err(_) => panic!("the build script prints a hexadecimal fingerprint"),
    },
    sizes: [size_of::<Runtime>() as u32, size_of::<Transaction>() as u32],
};

/// It has pages to itself, so that the store guard never protects the clock.
#[repr(C, align(4096))]
pub struct Runtime {
    build: Build,
    pub settings: Settings,
    pub records: Records<Hardware>,
    pub global_lock: GlobalLock<Hardware>,
    pub tagged: Tagged<Hardware>,
    pub threads: Threads,
    pub dump: Dump,
    pub pacer: Pacer,

    pub recorder: Recorder,
    pub reports: Reports,
}

/// This copy's pointer to the runtime.
static RUNTIME: AtomicPtr<Runtime> = AtomicPtr::new(ptr::null_mut());

/// The same, only in the copy that created it.
static CREATED_HERE: AtomicPtr<Runtime> = AtomicPtr::new(ptr::null_mut());

impl Runtime {
    /// The runtime, if this copy has created it.
    pub fn created_here() -> Option<&'static Self> {
        // SAFETY: the runtime is never freed. Acquire pairs with the Release in `join`.
        unsafe { CREATED_HERE.load(Acquire).as_ref() }
    }

    /// The locks of the engines that run one transaction at a time.
    pub(super) fn big_locks(&self) -> [&Lock<Hardware>; 2] {
        [self.global_lock.big_lock(), self.tagged.big_lock()]
    }

    /// The runtime, if this copy has already used it.
    #[inline(always)]
    pub fn existing() -> Option<&'static Self> {
        // SAFETY: the runtime is never freed. Acquire pairs with the Release in `join`.
        unsafe { RUNTIME.load(Acquire).as_ref() }
    }

    /// The runtime. If it has to be created, the environment configures it.
    #[inline]
    pub fn get() -> Result<&'static Self> {
        Self::existing().map_or_else(Self::get_first, Ok)
    }

    /// A failure here may reach the program only as a null handle, so it is also printed, once.
    #[cold]
    fn get_first() -> Result<&'static Self> {
        static REPORTED: AtomicBool = AtomicBool::new(false);
        Self::join(Config::from_env).map_err(|error| {
            if !REPORTED.swap(true, Relaxed) {
                _ = os::without_cancellation(|| {
                    writeln!(std::io::stderr(), "jungle: error: {error}")
                });
            }
            error.kind()
        })
    }

    /// Finds the process's runtime, or creates it with this configuration.
    pub fn join(
        config: impl FnOnce() -> Result<Config, ConfigError>,
    ) -> Result<&'static Self, ConfigError> {
        if let Some(runtime) = Self::existing() {
            return Ok(runtime);
        }
        static JOINING: Mutex<()> = Mutex::new(());
        spare::stock()?;
        let anchor = os::first_anchor();
        let _one_at_a_time = super::lock(&JOINING);
        // Acquire here and below pairs with the compare-and-swap that publishes a runtime.
        let mut found = anchor.load(Acquire);
        if found.is_null() {
            let new = os::without_cancellation(|| Self::create(config()?))?;
            // Only another copy can win this race. Then this leaks address space, and little memory.
            found = match anchor.compare_exchange(
                ptr::null_mut(),
                ptr::from_ref(new).cast_mut().cast(),
                AcqRel,
                Acquire,
            ) {
                Ok(_) => {
                    CREATED_HERE.store(ptr::from_ref(new).cast_mut(), Release);
                    os::without_cancellation(|| recorder::start_if_asked(new));
                    new.settings.resume(new);
                    ptr::from_ref(new).cast_mut().cast()
                }
                Err(winner) => winner,
            };
        }
        // SAFETY: every runtime starts with its build, and one of this build is a `Runtime`.
        unsafe {
            if *found.cast::<Build>() != BUILD {
                return Err(Error::SecondRuntime.into());
            }
            RUNTIME.store(found.cast(), Release);
            Ok(&*found.cast())
        }
    }

    /// A runtime that is paused until its creator has set it up.
    fn create(config: Config) -> Result<&'static Self, ConfigError> {
        let settings = Settings::paused(config)?;
        let hardware = Hardware::new()?;
        let runtime = Self {
            build: BUILD,
            settings,
            records: Records::new(hardware),
            global_lock: GlobalLock::new(hardware, config),
            tagged: Tagged::new(hardware),
            threads: Threads::new()?,
            dump: Dump::default(),
            pacer: Pacer::new(switch("JUNGLE_PACING", true)?),

            recorder: Recorder::default(),
            reports: Reports::new(switch("JUNGLE_TRACK_CONFLICTS", false)?),
        };
        let runtime = try_box(runtime)?;
        super::fork::install_handlers()?;
        Ok(Box::leak(runtime))
    }

    /// One of the two engines, for paths that are not hot.
    pub fn engine(&self, global_lock: bool) -> &dyn Protocol<Hardware> {
        if global_lock {
            &self.global_lock
        } else {
            &self.records
        }
    }
}

/// Reads an environment variable that is on or off.
pub fn switch(variable: &str, default: bool) -> Result<bool, ConfigError> {
    let value = std::env::var_os(variable).unwrap_or_default();
    match value.to_string_lossy().to_ascii_lowercase().as_str() {
        "" => Ok(default),
        "1" | "on" => Ok(true),
        "0" | "off" => Ok(false),
        _ => Err(ConfigError::new(
            Error::UnknownName,
            format!("{variable}: unknown value {value:?}\n  use on or off"),
        )),
    }
}
