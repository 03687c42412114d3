//! Starting the guard, and its side of the contract with the runtime.

use crate::locks::{Machine, TURN};
use crate::pages::table::{self, ADDRESS_LIMIT, Entry, State};
use crate::sys::{self, Apart, PAGE, page_of};
use crate::trap::{decode, replay};
use crate::write::{self, host};
use crate::{allocator, kernel, pages, roll_call, threads};
use jungle_stm::engine::{Bytes, Platform, Protocol, StoreGuard};
use jungle_stm::raw::GuardHost;
use jungle_stm::{Config, ConfigError, Engine, Error, Model};
use std::ops::Range;
use std::sync::OnceLock;

/// Whether the guard has taken over the process, or found that it cannot.
static STARTED: Apart<OnceLock<bool>> = Apart(OnceLock::new());

struct Guard {
    finds_pages: bool,
}

fn refusal(kind: Error, message: impl Into<String>) -> ConfigError {
    ConfigError::new(kind, message.into())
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
        return Err(refusal(
            Error::Busy,
            "tm_guard was called before the guard could start for all pages",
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
        None => Err(not_guarded(range.start)),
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

fn not_guarded(page: usize) -> ConfigError {
    refusal(
        Error::BadRange,
        format!("the page at {page:#x} was not guarded by tm_guard"),
    )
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
        false => Err(refusal(
            Error::Unsupported,
            "the store guard needs syscall user dispatch, which came with Linux 5.11\n  \
             without it, use --engine global-lock --model relaxed",
        )),
    }
}

/// Why a page that is in this state cannot be pinned.
fn obstacle(machine: &Machine, page: usize) -> Option<(Error, &'static str)> {
    let state = if host().holds(page) {
        State::Exempt
    } else {
        pages::claim(machine, page)
    };
    match state {
        State::Unused => Some((Error::BadRange, "it is not mapped")),
        State::Stack => Some((
            Error::Unsupported,
            "it holds a stack or thread-local storage",
        )),
        State::Exempt => Some((
            Error::Unsupported,
            "it is shared, executable or Jungle's own",
        )),
        _ if pins(page) == Entry::MOST_PINS => {
            Some((Error::BadRange, "it was guarded too many times"))
        }
        State::Guarded | State::Sealed => None,
    }
}

fn pins(page: usize) -> usize {
    table::leaf(page).map_or(0, |leaf| leaf.slot(page).get().pins)
}

impl Guard {
    fn remove_pins(&self, machine: &Machine, range: Range<usize>) {
        for (page, leaf, state) in table::used(range) {
            leaf.slot(page).change(machine, |entry| entry.pins -= 1);
            if !self.finds_pages
                && pins(page) == 0
                && matches!(state, State::Guarded | State::Sealed)
            {
                if state == State::Guarded {
                    pages::release(machine, leaf, page);
                }
                leaf.slot(page).set_state(machine, State::Unused);
            }
        }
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
            // SAFETY: the lock keeps the alias in place. Release as for every store of a word.
            unsafe {
                match bytes {
                    Bytes::ALL => platform
                        .word(alias)
                        .store(value, std::sync::atomic::Ordering::Release),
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
        let machine = Machine::lock();
        for page in range.clone().step_by(PAGE) {
            if let Some((kind, reason)) = obstacle(&machine, page) {
                self.remove_pins(&machine, range.start..page);
                drop(machine);
                let message = format!(
                    "the page at {page:#x} cannot be guarded: {reason}\n  keep the data in a global or on the heap"
                );
                return Err(refusal(kind, message));
            }
            table::leaf(page)
                .inspect(|leaf| leaf.slot(page).change(&machine, |entry| entry.pins += 1));
        }
        Ok(())
    }

    fn unpin(&self, range: Range<usize>) -> Result<(), ConfigError> {
        let machine = Machine::lock();
        let unpinned = range.clone().step_by(PAGE).find(|&page| pins(page) == 0);
        if unpinned.is_none() {
            self.remove_pins(&machine, range);
        }
        drop(machine);
        unpinned.map_or(Ok(()), |page| Err(not_guarded(page)))
    }
}
