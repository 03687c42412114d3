//! The run-time configuration, and changing it while nothing runs.
//!
//! A thread marks itself active, fences, and then loads the mode. A change pauses the mode, fences,
//! and then looks for active threads. So either the change sees the thread, or the thread sees the
//! pause and waits for its end.

use super::lock;
use super::runtime::Runtime;
use crate::engine::{Activity, Platform, Protocol};
use crate::hardware::{blocking, os};
use crate::{Config, ConfigError, Engine, Error, ReadKind, Result};
use std::sync::Mutex;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize, fence};

/// Bits of the mode. With none set, the hot paths go straight to the `records` engine.
pub const GLOBAL_LOCK: usize = 1;
pub const RECORDING: usize = 1 << 1;
pub const PAUSED: usize = 1 << 2;
pub const GUARDING: usize = 1 << 3;

/// Bits of the barriers that the configuration keeps.
const fn barrier_bit(kind: ReadKind) -> usize {
    1 << kind as usize
}

static NEVER: AtomicUsize = AtomicUsize::new(0);
static ALWAYS: AtomicUsize = AtomicUsize::new(1);

/// For each kind of inline non-transactional read, a word whose lowest bit says that the read must
/// call the library. While the bit is clear, the plain load is all there is to do.
#[derive(Clone, Copy)]
pub struct Gates {
    /// For a barrier that the compile-time model keeps.
    pub barrier: &'static AtomicUsize,
    /// For `nt_read` under the run-time model.
    pub read: &'static AtomicUsize,
    /// For `nt_read_dep` under the run-time model.
    pub read_dep: &'static AtomicUsize,
}

#[repr(align(128))]
pub struct Settings {
    mode: AtomicUsize,
    barriers: AtomicUsize,
    /// A copy of `State::has_serial` that needs no lock.
    has_serial: AtomicBool,
    state: Mutex<State>,
}

struct State {
    config: Config,
    followers: Vec<fn(Gates)>,
    /// Whether a transaction has ever been serial.
    has_serial: bool,
}

/// The process runs transactions on plain words, which the `tagged` engine cannot.
fn check_runs_on_words(config: Config) -> Result<(), ConfigError> {
    let message = "the tagged engine cannot run on plain words\n  it stores a tag beside each value\n  \
                   use its own cell type, or --engine records";
    match config.engine() {
        Engine::Tagged => Err(ConfigError::new(Error::Refused, message.into())),
        Engine::Records | Engine::GlobalLock => Ok(()),
    }
}

impl Settings {
    pub fn paused(config: Config) -> Result<Self, ConfigError> {
        check_runs_on_words(config)?;
        let state = Mutex::new(State {
            config,
            followers: Vec::new(),
            has_serial: false,
        });
        Ok(Self {
            mode: AtomicUsize::new(PAUSED),
            barriers: AtomicUsize::new(usize::MAX),
            has_serial: AtomicBool::new(false),
            state,
        })
    }

    #[inline(always)]
    pub fn mode(&self) -> usize {
        // Acquire pairs with the Release in `apply`.
        self.mode.load(Acquire)
    }

    /// The mode, once it is not paused.
    pub fn await_mode(&self, runtime: &Runtime) -> usize {
        loop {
            match self.mode() {
                mode if mode & PAUSED == 0 => return mode,
                mode => runtime
                    .records
                    .platform()
                    .wait_while(&self.mode, mode, None),
            }
        }
    }

    #[inline]
    pub fn keeps_barrier(&self, kind: ReadKind) -> bool {
        // Relaxed: reads that race with a change of model may follow either.
        self.barriers.load(Relaxed) & barrier_bit(kind) != 0
    }

    /// Holds the mutexes, for a `fork`.
    pub fn freeze(&'static self) -> impl Sized {
        lock(&self.state)
    }

    pub fn config(&self) -> Config {
        lock(&self.state).config
    }

    /// Sends all kept barriers to the library from now on. The inline one cannot tell that a value
    /// came from the middle of a serial transaction that has since ended.
    pub fn expect_serial(&self, runtime: &'static Runtime) {
        // Acquire pairs with the Release below, which follows the change of the gates.
        if !self.has_serial.load(Acquire) {
            let state = &mut *lock(&self.state);
            state.has_serial = true;
            let gates = gates(runtime, state);
            state.followers.iter().for_each(|follower| follower(gates));
            self.has_serial.store(true, Release);
        }
    }

    /// Ends the pause in which the runtime was created.
    pub fn resume(&self, runtime: &'static Runtime) {
        self.apply(runtime, &lock(&self.state));
    }

    /// Keeps threads from starting anything, waits up to `patience` nanoseconds for those that are
    /// active, and runs `change`, which is told whether they all finished.
    pub fn change<R>(
        &self,
        runtime: &'static Runtime,
        patience: u64,
        change: impl FnOnce(&mut Config, bool) -> R,
    ) -> R {
        let (mut change, mut result) = (Some(change), None);
        // The mutex is taken and released inside, so that an interpreter's lock never waits on it.
        blocking(|| {
            let mut state = lock(&self.state);
            self.mode.fetch_or(PAUSED, SeqCst);
            fence(SeqCst);
            runtime.records.platform().heavy_fence();
            // Acquire pairs with the Release with which a thread becomes idle.
            let all_idle = || {
                runtime
                    .records
                    .peers()
                    .iter()
                    .all(|peer| peer.activity(Acquire) == Activity::IDLE)
            };
            let deadline = os::now() + patience;
            let mut quiet = all_idle();
            while !quiet && os::now() < deadline {
                os::sleep_while(&NEVER, 0, Some(os::now() + 100_000));
                quiet = all_idle();
            }
            result = change.take().map(|change| change(&mut state.config, quiet));
            self.apply(runtime, &state);
        });
        result.expect("a blocking hook calls its argument")
    }

    fn apply(&self, runtime: &'static Runtime, state: &State) {
        let config = state.config;
        runtime.global_lock.configure(config);
        let kept = [ReadKind::Independent, ReadKind::Dependent]
            .into_iter()
            .filter(|&kind| config.needs_barrier(kind));
        self.barriers.store(kept.map(barrier_bit).sum(), Relaxed);
        let gates = gates(runtime, state);
        state.followers.iter().for_each(|follower| follower(gates));
        let global_lock = if config.engine() == Engine::GlobalLock {
            GLOBAL_LOCK
        } else {
            0
        };
        let guarding = match runtime.records.guard() {
            Some(guard) if guard.finds_pages() => GUARDING,
            _ => 0,
        };
        // Release pairs with the Acquire in `mode`.
        self.mode.store(
            global_lock
                | guarding
                | if runtime.recorder.is_on() {
                    RECORDING
                } else {
                    0
                },
            Release,
        );
    }
}

fn gates(runtime: &'static Runtime, state: &State) -> Gates {
    let config = state.config;
    if runtime.recorder.is_on() {
        return Gates {
            barrier: &ALWAYS,
            read: &ALWAYS,
            read_dep: &ALWAYS,
        };
    }
    let barrier = match config.engine() {
        _ if state.has_serial => &ALWAYS,
        Engine::GlobalLock => runtime.global_lock.barrier_word(),
        _ => runtime.records.clock_word(),
    };
    let gate = |kind| {
        if config.needs_barrier(kind) {
            barrier
        } else {
            &NEVER
        }
    };
    Gates {
        barrier,
        read: gate(ReadKind::Independent),
        read_dep: gate(ReadKind::Dependent),
    }
}

/// Calls `follower` with the gates now, and again whenever they change.
pub fn follow_gates(follower: fn(Gates)) -> Result<()> {
    let runtime = Runtime::get()?;
    let mut state = runtime.settings.state.try_lock().map_err(|_| Error::Busy)?;
    state.followers.try_reserve(1)?;
    state.followers.push(follower);
    follower(gates(runtime, &state));
    Ok(())
}

/// The configuration in force: the last one given to [`configure`], else that of the environment.
pub fn config() -> Result<Config, ConfigError> {
    Ok(Runtime::join(Config::from_env)?.settings.config())
}

/// Sets the engine, model and guarantee of the whole process.
///
/// The model of the `records` engine can change at any time. Any other change is refused while a
/// transaction is running or waiting, or a word is private.
pub fn configure(config: Config) -> Result<(), ConfigError> {
    /// Long enough for a non-transactional write that is just finishing.
    const PATIENCE: u64 = 2_000_000;
    check_runs_on_words(config)?;
    let runtime = Runtime::join(|| Ok(config))?;
    if runtime.settings.config() == config {
        return Ok(());
    }
    runtime
        .settings
        .change(runtime, PATIENCE, |current, quiet| {
            let only_barriers =
                current.engine() == Engine::Records && config.engine() == Engine::Records;
            if only_barriers
                || (quiet && runtime.records.is_idle() && runtime.global_lock.is_idle())
            {
                *current = config;
                Ok(())
            } else {
                Err(Error::Busy.into())
            }
        })
}
