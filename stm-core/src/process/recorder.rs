//! The recorder: writes a real run as a history for the checker.
//!
//! A transaction's `start` is logged before it begins and the rest after it has ended, and a
//! non-transactional operation after it has taken effect. So the history claims no order in time
//! that the run did not have. No lock is held across an operation, which leaves races intact.
//!
//! Variables are whole words. A word's initial value is what it held when it was first touched.
//! Plain stores are not seen, except that a block from `tm_malloc` counts as written by its commit,
//! and a private word by `tm_publish`.

use super::lock;
use super::runtime::Runtime;
use super::transaction::Outcome;
use crate::engine::{Platform, Protocol, Record, words};
use crate::hardware::spare;
use crate::{ConfigError, Error, ReadKind, Result};
use std::collections::{HashMap, HashSet};
use std::fmt::Write as _;
use std::fs::File;
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::io::Write as _;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;

/// Nanoseconds for which starting and stopping wait for running transactions.
const PATIENCE: u64 = 1_000_000_000;

#[derive(Clone, Copy)]
enum Event {
    Start,
    Read(usize, usize),
    /// A non-transactional read, and the position of the one that it depends on.
    DependentRead(usize, usize, usize),
    Write(usize, usize),
    End(Outcome),
}

/// The reads and writes of a thread's open transaction.
#[derive(Default)]
pub struct Trace {
    events: Vec<Event>,
    /// Whether memory ran out.
    has_gaps: bool,
}

impl Trace {
    pub fn len(&self) -> usize {
        self.events.len()
    }

    fn push(&mut self, event: Event) {
        match self.events.try_reserve(1) {
            Ok(()) => self.events.push(event),
            Err(_) => self.has_gaps = true,
        }
    }

    pub fn read(&mut self, word: usize, value: usize) {
        self.push(Event::Read(word, value));
    }

    pub fn write(&mut self, word: usize, value: usize) {
        self.push(Event::Write(word, value));
    }

    /// Forgets an aborted inner level: its writes and the reads that saw them, or all of it if it
    /// is to run again.
    pub fn roll_back(&mut self, mark: usize, entirely: bool) {
        // Seeding a random hasher would make this a cancellation point.
        let (mut kept, mut written) = (
            mark,
            HashSet::with_hasher(BuildHasherDefault::<DefaultHasher>::new()),
        );
        self.has_gaps |= written.try_reserve(self.len() - mark).is_err();
        for position in (mark..self.len()).filter(|_| !entirely && !self.has_gaps) {
            match self.events[position] {
                Event::Write(word, _) => _ = written.insert(word),
                event @ Event::Read(word, _) if !written.contains(&word) => {
                    self.events[kept] = event;
                    kept += 1;
                }
                _ => {}
            }
        }
        self.events.truncate(kept);
    }

    /// Notes the contents of blocks that are about to be committed.
    pub unsafe fn write_fresh(&mut self, runtime: &Runtime, blocks: &[Range<usize>]) {
        for word in blocks.iter().cloned().flat_map(words) {
            runtime
                .recorder
                .with(|log| log.introduce(runtime, word, || 0));
            // SAFETY: the caller's promise.
            self.write(word, unsafe { load(runtime, word) });
        }
    }
}

/// Relaxed: the word is private, or is being touched before any recorded write to it.
unsafe fn load(runtime: &Runtime, word: usize) -> usize {
    // SAFETY: the caller's promise.
    unsafe { runtime.records.platform().word(word) }.load(Relaxed)
}

#[derive(Default)]
struct Log {
    /// Each word's position in `variables`.
    known: HashMap<usize, usize>,
    /// Names and initial values, in the order of first use.
    variables: Vec<(String, usize)>,
    names: HashSet<String>,
    events: Vec<(usize, Event)>,
    /// For each thread, the position of its last non-transactional read.
    last_read: HashMap<usize, usize>,
    /// Where the history goes, and the process that is to write it.
    file: Option<(File, PathBuf, u32)>,
    /// Whether memory ran out. A history with gaps would be judged wrongly, so none is written.
    has_gaps: bool,
}

impl Log {
    /// Makes room for this many events, and for one more of everything else.
    fn make_room(&mut self, events: usize) -> Result<()> {
        self.events.try_reserve(events)?;
        self.known.try_reserve(1)?;
        self.variables.try_reserve(1)?;
        self.names.try_reserve(1)?;
        self.last_read.try_reserve(1)?;
        spare::stock()
    }

    fn introduce(&mut self, runtime: &Runtime, word: usize, initial: impl FnOnce() -> usize) {
        if self.known.contains_key(&word) {
            return;
        }
        let mut name = lock(&runtime.reports.labels)
            .get(&word)
            .map_or_else(|| format!("w{word:x}"), |label| identifier(label));
        while !self.names.insert(name.clone()) {
            _ = write!(name, "_{}", self.variables.len());
        }
        self.known.insert(word, self.variables.len());
        self.variables.push((name, initial()));
    }

    fn to_history(&self) -> Result<String> {
        if self.has_gaps {
            return Err(Error::OutOfMemory);
        }
        let (mut text, mut sources, mut threads) = (String::new(), HashSet::new(), HashMap::new());
        let longest_line = 96
            + self
                .variables
                .iter()
                .map(|(name, _)| name.len())
                .max()
                .unwrap_or(0);
        text.try_reserve(longest_line)?;
        text.push_str("version 1\n");
        for (name, value) in self.variables.iter().filter(|(_, value)| *value != 0) {
            text.try_reserve(longest_line)?;
            _ = writeln!(text, "init {name} {value}");
        }
        for (_, event) in &self.events {
            if let Event::DependentRead(_, _, source) = *event {
                sources.try_reserve(1)?;
                sources.insert(source);
            }
        }
        let name = |word| {
            self.known
                .get(&word)
                .map_or("", |&position| &self.variables[position].0)
        };
        for (position, &(thread, event)) in self.events.iter().enumerate() {
            text.try_reserve(longest_line)?;
            threads.try_reserve(1)?;
            if sources.contains(&position) {
                _ = write!(text, "r{position}: ");
            }
            let next = threads.len() + 1;
            let thread = threads.entry(thread).or_insert(next);
            _ = match event {
                Event::Start => writeln!(text, "p{thread} start"),
                Event::Read(word, value) => writeln!(text, "p{thread} read {} {value}", name(word)),
                Event::DependentRead(word, value, source) => {
                    writeln!(text, "p{thread} read {} {value} data=r{source}", name(word))
                }
                Event::Write(word, value) => {
                    writeln!(text, "p{thread} write {} {value}", name(word))
                }
                Event::End(Outcome::Committed) => writeln!(text, "p{thread} commit"),
                Event::End(Outcome::Aborted) => writeln!(text, "p{thread} abort"),
            };
        }
        Ok(text)
    }
}

/// A user's label as one word of a history file.
fn identifier(label: &str) -> String {
    let name: String = label
        .chars()
        .take(64)
        .map(|c| {
            if c.is_alphanumeric() || c == '.' {
                c
            } else {
                '_'
            }
        })
        .collect();
    if name.starts_with(char::is_alphabetic) {
        name
    } else {
        format!("v{name}")
    }
}

#[derive(Default)]
pub struct Recorder(Mutex<Option<Log>>);

impl Recorder {
    /// Holds the mutexes, for a `fork`.
    pub fn freeze(&'static self) -> impl Sized {
        lock(&self.0)
    }

    pub fn is_on(&self) -> bool {
        lock(&self.0).is_some()
    }

    fn with(&self, action: impl FnOnce(&mut Log)) {
        self.with_room(1, action);
    }

    fn with_room(&self, events: usize, action: impl FnOnce(&mut Log)) {
        if let Some(log) = &mut *lock(&self.0) {
            log.has_gaps = log.has_gaps || log.make_room(events).is_err();
            if !log.has_gaps {
                action(log);
            }
        }
    }

    /// Prepares for an access to a word, and returns whether it is to be recorded. Private words
    /// are not, since plain stores change them.
    pub unsafe fn touch(&self, runtime: &Runtime, word: usize) -> bool {
        let is_shared = !matches!(runtime.records.inspect(word), Record::Private { .. });
        if is_shared {
            // SAFETY: the caller's promise.
            self.with(|log| log.introduce(runtime, word, || unsafe { load(runtime, word) }));
        }
        is_shared
    }

    /// Notes what a private word holds as it is published.
    pub unsafe fn published(&self, runtime: &Runtime, thread: usize, word: usize) {
        self.with(|log| log.introduce(runtime, word, || 0));
        // SAFETY: the caller's promise.
        self.nt_write(thread, word, unsafe { load(runtime, word) });
    }

    pub fn begin(&self, thread: usize) {
        self.with(|log| {
            log.events.push((thread, Event::Start));
            log.last_read.remove(&thread);
        });
    }

    pub fn end(&self, thread: usize, trace: &mut Trace, outcome: Outcome) {
        trace.push(Event::End(outcome));
        let Trace { events, has_gaps } = std::mem::take(trace);
        self.with_room(events.len(), |log| {
            log.has_gaps = has_gaps;
            log.events
                .extend(events.into_iter().map(|event| (thread, event)));
        });
    }

    /// A dependent read is taken to depend on the thread's last read. Its barrier orders it after
    /// all earlier reads, so that claims no more than the run kept.
    pub fn nt_read(&self, thread: usize, word: usize, value: usize, kind: ReadKind) {
        self.with(|log| {
            let event = match log.last_read.insert(thread, log.events.len()) {
                Some(source) if kind == ReadKind::Dependent => {
                    Event::DependentRead(word, value, source)
                }
                _ => Event::Read(word, value),
            };
            log.events.push((thread, event));
        });
    }

    pub fn nt_write(&self, thread: usize, word: usize, value: usize) {
        self.with(|log| log.events.push((thread, Event::Write(word, value))));
    }
}

fn io_error(path: &Path, error: &std::io::Error) -> ConfigError {
    ConfigError::new(
        Error::Io,
        format!("cannot write the history to {path:?}: {error}"),
    )
}

/// A log that goes to a file, at the latest when the process exits.
fn file_log(path: &Path) -> Result<Log, ConfigError> {
    extern "C" fn at_exit() {
        if let Err(error) = stop_recording() {
            _ = writeln!(std::io::stderr(), "jungle: error: {error}");
        }
    }
    let file = File::create(path).map_err(|error| io_error(path, &error))?;
    // SAFETY: this object stays loaded. Running the hook more than once is harmless.
    unsafe { libc::atexit(at_exit) };
    Ok(Log {
        file: Some((file, path.into(), std::process::id())),
        ..Log::default()
    })
}

/// Starts recording in a new runtime if `JUNGLE_RECORD` names a file. `%p` in it is the process id.
pub fn start_if_asked(runtime: &Runtime) {
    let Some(path) = std::env::var_os("JUNGLE_RECORD").filter(|path| !path.is_empty()) else {
        return;
    };
    let path = path.to_str().map_or(path.clone(), |text| {
        text.replace("%p", &std::process::id().to_string()).into()
    });
    match file_log(Path::new(&path)) {
        Ok(log) => *lock(&runtime.recorder.0) = Some(log),
        Err(error) => _ = writeln!(std::io::stderr(), "jungle: error: JUNGLE_RECORD: {error}"),
    }
}

fn start(log: impl FnOnce() -> Result<Log, ConfigError>) -> Result<(), ConfigError> {
    let runtime = Runtime::get()?;
    spare::stock()?;
    runtime.settings.change(runtime, PATIENCE, |_, quiet| {
        let mut current = lock(&runtime.recorder.0);
        let refusal = match (&*current, quiet) {
            (Some(_), _) => "a recording is already running; stop it first",
            (None, false) => "recording cannot start while a transaction is running",
            (None, true) => return log().map(|log| *current = Some(log)),
        };
        Err(ConfigError::new(Error::Busy, refusal.into()))
    })
}

/// Starts recording every transaction and non-transactional access of the process.
pub fn record() -> Result<(), ConfigError> {
    start(|| Ok(Log::default()))
}

/// As [`record`], and writes the history to a file at [`stop_recording`] or when the process exits.
pub fn record_to_file(path: &Path) -> Result<(), ConfigError> {
    start(|| file_log(path))
}

/// Stops recording, and returns the history in the checker's format, or `None` if there was none.
/// A transaction that is still open after a second appears as a live one that has done nothing.
pub fn stop_recording() -> Result<Option<String>, ConfigError> {
    let runtime = Runtime::get()?;
    if !runtime.recorder.is_on() {
        return Ok(None);
    }
    let Some(log) = runtime
        .settings
        .change(runtime, PATIENCE, |_, _| lock(&runtime.recorder.0).take())
    else {
        return Ok(None);
    };
    let history = log.to_history()?;
    // A forked child must not write over its parent's history.
    if let Some((mut file, path, _)) = log
        .file
        .filter(|(_, _, process)| *process == std::process::id())
    {
        file.write_all(history.as_bytes())
            .map_err(|error| io_error(&path, &error))?;
    }
    Ok(Some(history))
}
