//! Running a thread of a program on the engines that ship, on any platform.

use std::sync::atomic::Ordering::{Relaxed, Release};

use jungle_stm::engine::{
    Activity, Atomic, GlobalLock, Peer, Peers, Piece, Platform, Protocol, Records, Tagged, Tx,
    Update, WidePlatform,
};
use jungle_stm::{Config, Engine, Error, ReadKind};

use super::cursor::{Cursor, Event, Kind};
use super::program::{Instruction, Program, Thread};

/// The distance between two words of a program: a cache line, which also holds a tagged cell.
pub(super) const STRIDE: usize = 64;

/// An engine under test.
pub(super) trait Subject<P: Platform>: Protocol<P> + Sync {
    /// The list that its threads must be in, if it keeps one.
    fn own_peers(&self) -> Option<&Peers<P>> {
        None
    }

    /// Lets the thread have all transactions to itself, if the engine can.
    fn offer_solo(&self, _peer: &Peer<P>) {}

    /// Commits by the engine's shortest path, if it has one and that applies.
    ///
    /// # Safety
    ///
    /// As for [`Protocol`].
    unsafe fn try_commit(&self, _tx: &mut Tx<P>) -> bool {
        false
    }

    /// Its own words, for a listing of steps.
    fn named_words(&self) -> Vec<(&'static str, &P::Atomic)>;
}

const LOCK_WORDS: [&str; 2] = ["the lock", "the phase"];

impl<P: Platform> Subject<P> for Records<P> {
    fn own_peers(&self) -> Option<&Peers<P>> {
        Some(self.peers())
    }

    fn offer_solo(&self, peer: &Peer<P>) {
        self.try_solo(peer);
    }

    unsafe fn try_commit(&self, tx: &mut Tx<P>) -> bool {
        // SAFETY: the caller's promise.
        unsafe { Records::try_commit(self, tx) }
    }

    fn named_words(&self) -> Vec<(&'static str, &P::Atomic)> {
        vec![("the clock", self.clock_word())]
    }
}

impl<P: Platform> Subject<P> for GlobalLock<P> {
    fn named_words(&self) -> Vec<(&'static str, &P::Atomic)> {
        std::iter::zip(LOCK_WORDS, self.lock_words()).collect()
    }
}

impl<P: WidePlatform> Subject<P> for Tagged<P> {
    fn named_words(&self) -> Vec<(&'static str, &P::Atomic)> {
        std::iter::zip(LOCK_WORDS, self.lock_words()).collect()
    }
}

/// A new engine. The clock of `records` wraps around after this many writes, if that is not 0.
pub(super) fn subject<P: WidePlatform>(
    platform: P,
    config: Config,
    ticks_before_wrap: usize,
) -> Box<dyn Subject<P>> {
    match config.engine() {
        Engine::GlobalLock => Box::new(GlobalLock::new(platform, config)),
        Engine::Tagged => Box::new(Tagged::new(platform)),
        _ => Box::new(Records::with_ticks_before_wrap(platform, ticks_before_wrap)),
    }
}

/// One copy of a program's variables in the memory of an engine.
pub(super) struct Instance<'a, P: Platform> {
    pub program: &'a Program,
    pub config: Config,
    pub engine: &'a dyn Subject<P>,
    /// The address of as many words, a stride apart, as the program has variables. They stay
    /// accessible to the platform while this value is in use.
    pub base: usize,
    /// Whether the threads give the engine its chances of quiet times, which costs them steps.
    pub seeks_quiet: bool,
}

impl<P: Platform> Instance<'_, P> {
    /// Where a variable lies. A cell of the `tagged` engine cannot be shared.
    pub fn place(&self, variable: usize) -> Piece {
        let layout = &self.program.variables[variable];
        match self.config.engine() {
            Engine::Tagged => Piece::within_word(self.base + variable * STRIDE, size_of::<u64>()),
            _ => Piece::within_word(
                self.base + layout.word * STRIDE + layout.offset,
                layout.size,
            ),
        }
    }

    /// Stores the initial values, while no thread runs.
    pub fn initialize(&self) {
        for (index, variable) in self.program.variables.iter().enumerate() {
            let place = self.place(index);
            let (word, value) = (self.word(place), encode(place, variable.initial_value()));
            // Relaxed, here and in `memory`: starting and joining the threads gives the order.
            word.store(place.bytes().merge(value, word.load(Relaxed)), Relaxed);
        }
    }

    /// The value of each variable, while no thread runs.
    pub fn memory(&self) -> Vec<u64> {
        let places = (0..self.program.variables.len()).map(|variable| self.place(variable));
        places
            .map(|place| decode(place, self.word(place).load(Relaxed)))
            .collect()
    }

    pub fn word(&self, place: Piece) -> &P::Atomic {
        // SAFETY: the word is one of those at `base`.
        unsafe { self.engine.platform().word(place.word) }
    }

    /// Gives a solo to the first thread that has a transaction and a write, before any thread runs.
    pub fn offer_solo(&self, thread: usize, peer: &Peer<P>) {
        let writes =
            |thread: &Thread| (thread.code.iter()).any(|it| matches!(it, Instruction::Write(..)));
        let soloist = (self.program.threads.iter())
            .position(|thread| thread.has_transaction() && writes(thread));
        if self.seeks_quiet && soloist == Some(thread) {
            self.engine.offer_solo(peer);
        }
    }

    /// Runs a thread to its end. It reports a start before it happens, and all else afterwards.
    pub fn run_thread(
        &self,
        thread: usize,
        tx: &mut Tx<P>,
        report: &mut dyn FnMut(Event, &Tx<P>),
    ) -> Result<(), Error> {
        let mut cursor = Cursor::new(self.program, thread);
        while let Some(mut event) = cursor.next(self.program) {
            match self.perform(&mut event, tx, report) {
                Ok(()) => {}
                Err(error) => {
                    // A commit has ended the transaction even if it failed.
                    if event.is_transactional && !matches!(event.kind, Kind::Start | Kind::Commit) {
                        tx.abort(self.engine);
                    }
                    if error != Error::Conflict {
                        return Err(error);
                    }
                    // A retry that finds its reads changed was still the program's own wish.
                    if event.kind != Kind::Retry {
                        event = cursor.event(Kind::Conflict);
                    }
                    report(event, tx);
                }
            }
            if self.seeks_quiet && event.kind.ends_transaction() {
                // Release pairs with the Acquire of a roll call.
                tx.peer().set_activity(Activity::IDLE, Release);
            }
            cursor.apply(self.program, &event);
        }
        Ok(())
    }

    fn perform(
        &self,
        event: &mut Event,
        tx: &mut Tx<P>,
        report: &mut dyn FnMut(Event, &Tx<P>),
    ) -> Result<(), Error> {
        let engine = self.engine;
        match event.kind {
            Kind::Start => {
                report(*event, tx);
                return engine.begin(tx);
            }
            Kind::Read => event.value = self.read(event, tx)?,
            Kind::Write => self.write(event, tx)?,
            // SAFETY: the transaction has accessed only words at `base`.
            Kind::Commit => unsafe {
                if !engine.try_commit(tx) {
                    tx.commit(engine)?;
                }
            },
            Kind::Abort | Kind::Conflict => tx.abort(engine),
            Kind::Retry => {
                // SAFETY: as for a commit.
                let watch = unsafe { tx.retry(engine, None) }?;
                tx.abort(engine);
                report(*event, tx);
                watch.wait(engine.platform(), None);
                engine.unwatch(watch);
                return Ok(());
            }
        }
        report(*event, tx);
        Ok(())
    }

    fn read(&self, event: &Event, tx: &mut Tx<P>) -> Result<u64, Error> {
        let place = self.place(event.variable);
        let kind = match event.data {
            0 => ReadKind::Independent,
            _ => ReadKind::Dependent,
        };
        // SAFETY: the word is one of those at `base`.
        let word = unsafe {
            if event.is_transactional {
                tx.read(self.engine, place.word, place.bytes())?
            } else if self.config.needs_barrier(kind) {
                self.engine.nt_read(tx.thread, place.word, kind)
            } else {
                // Relaxed: the model asks for no order.
                self.word(place).load(Relaxed)
            }
        };
        Ok(decode(place, word))
    }

    fn write(&self, event: &Event, tx: &mut Tx<P>) -> Result<(), Error> {
        let place = self.place(event.variable);
        let (value, bytes) = (encode(place, event.value), place.bytes());
        // SAFETY: the word is one of those at `base`.
        unsafe {
            if event.is_transactional {
                return tx.write(self.engine, place.word, value, bytes);
            }
            let update = Update::Store(value, bytes);
            self.engine.nt_update(tx.peer(), place.word, update)?;
        }
        Ok(())
    }
}

fn encode(place: Piece, value: u64) -> usize {
    place.gather(&value.to_le_bytes())
}

fn decode(place: Piece, word: usize) -> u64 {
    let mut bytes = [0; 8];
    place.scatter(word, &mut bytes);
    u64::from_le_bytes(bytes)
}
