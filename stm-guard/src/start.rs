//! Starting the guard, and its side of the contract with the runtime.

use crate::locks::{Machine, TURN};
use crate::pages::table::{self, ADDRESS_LIMIT, State};
use crate::pages::{self, pins};
use crate::sys::{self, Apart, page_of};
use crate::trap::{decode, replay};
use crate::write::{self, host};
use crate::{allocator, kernel, roll_call, threads};
use jungle_stm::engine::{Bytes, Platform, Protocol, StoreGuard};
use jungle_stm::raw::GuardHost;
use jungle_stm::{Config, ConfigError, Engine, Error, Model};
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Release;

/// Whether the guard has taken over the process, or found that it cannot.
static STARTED: Apart<OnceLock<bool>> = Apart(OnceLock::new());

struct Guard {
    finds_pages: bool,
}

/// Guards every page that a transaction uses from now on, under [`Config::for_guard`].
///
/// Taking over the process slows its system calls. Unless `at_once`, that waits for the first
/// transaction.
pub fn guard_automatically(config: Config, at_once: bool) -> Result<(), ConfigError> {
    if at_once {
        decode::prepare();
    }
    allocator::use_whole_pages();
    jungle_stm::configure(config)?;
    if !GuardHost::get()?
        .install(&Guard { finds_pages: true })?
        .finds_pages()
    {
        return Err(ConfigError::new(
            Error::Busy,
            "tm_guard was called before the guard could start for all pages".into(),
        ));
    }
    if at_once { start() } else { Ok(()) }
}

/// Guards the pages that hold these bytes, until [`unguard`] or until they are unmapped.
pub fn guard(address: usize, len: usize) -> Result<(), ConfigError> {
    let range = checked_range(address, len)?;
    let config = jungle_stm::config()?;
    // Nobody has asked plain loads for the default model. It still holds for `nt_read`.
    let is_default = config.model() == Model::default()
        && std::env::var_os("JUNGLE_MODEL").is_none_or(|name| name.is_empty());
    if !is_default || config.engine() != Engine::Records {
        config.check_guardable()?;
    }
    GuardHost::get()?
        .install(&Guard { finds_pages: false })?
        .pin(range)
}

/// Undoes one call of [`guard`] for the pages that hold these bytes.
pub fn unguard(address: usize, len: usize) -> Result<(), ConfigError> {
    let range = checked_range(address, len)?;
    match GuardHost::get()?.records().guard() {
        Some(guard) => guard.unpin(range),
        None if range.is_empty() => Ok(()),
        None => Err(pins::not_guarded(range.start)),
    }
}

fn checked_range(address: usize, len: usize) -> Result<Range<usize>, Error> {
    match address.checked_add(len) {
        _ if address == 0 => Err(Error::NullAddress),
        _ if len == 0 => Ok(0..0),
        Some(end @ ..=ADDRESS_LIMIT) => Ok(page_of(address)..end),
        _ => Err(Error::BadRange),
    }
}

pub fn has_started() -> bool {
    STARTED.get() == Some(&true)
}

fn start() -> Result<(), ConfigError> {
    let take_over = || {
        if !(threads::dispatch(true) && threads::dispatch(false)) {
            return false;
        }
        decode::prepare();
        threads::prepare();
        allocator::use_whole_pages();
        table::create();
        let machine = Machine::lock();
        replay::prepare(&machine);
        kernel::prepare(&machine);
        drop(machine);
        roll_call::enrol_all();
        true
    };
    match STARTED.get_or_init(take_over) {
        true => Ok(()),
        false => Err(ConfigError::new(
            Error::Unsupported,
            "the store guard needs syscall user dispatch, which came with Linux 5.11\n  \
             without it, use --engine global-lock --model relaxed"
                .into(),
        )),
    }
}

impl StoreGuard for Guard {
    fn take_turn(&self) {
        if TURN.is_mine() {
            sys::stop(format_args!(
                "a thread uses Jungle in the middle of its own commit"
            ));
        }
        TURN.acquire(|_| false);
    }

    fn close_turn(&self) -> bool {
        write::close_turn()
    }

    fn end_turn(&self) {
        TURN.release();
    }

    fn store(&self, word: usize, value: usize, bytes: Bytes) -> bool {
        // If the page is guarded just after this, the caller's own store traps.
        let Some(leaf) = table::leaf(word).filter(|_| table::state(word) == State::Guarded) else {
            return false;
        };
        let _machine = Machine::lock();
        let is_guarded = table::state(word) == State::Guarded;
        if is_guarded {
            let (platform, alias) = (host().records().platform(), leaf.alias_of(word));
            // SAFETY: the lock keeps the alias in place. Release pairs with a reader's Acquire
            // load of the word, as in the engine's own store.
            unsafe {
                match bytes {
                    Bytes::ALL => platform.word(alias).store(value, Release),
                    _ => platform.store_bytes(alias, value, bytes),
                }
            }
        }
        is_guarded
    }

    fn finds_pages(&self) -> bool {
        self.finds_pages
    }

    fn begin(&self) -> usize {
        if let Err(error) = start() {
            sys::stop(format_args!("{error}"));
        }
        pages::era()
    }

    fn touch(&self, word: usize) {
        pages::touch(word);
    }

    fn pin(&self, range: Range<usize>) -> Result<(), ConfigError> {
        start()?;
        pins::add(range, self.finds_pages)
    }

    fn unpin(&self, range: Range<usize>) -> Result<(), ConfigError> {
        pins::remove(range, self.finds_pages)
    }
}
