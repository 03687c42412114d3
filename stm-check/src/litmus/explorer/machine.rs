//! One run of a program, which the caller advances a step at a time.
//!
//! A step is one access to an atomic word, and the thread's own code up to its next access. A
//! transaction starts with its first step and ends with its last, which is the shortest time that
//! it can be said to take, and so gives the history the most real-time order to answer for.

use std::cell::RefCell;
use std::rc::Rc;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult};
use jungle_stm::engine::{Fault, Limits, Peers, Tx};
use jungle_stm::{Config, Error};

use super::identity::{self, Identity};
use super::platform::{self, Access, BASE, Simulator, Wait};
use crate::litmus::cursor::{Event, Kind};
use crate::litmus::driver::{Instance, Subject};
use crate::litmus::program::{MAX_THREADS, Program};

const STACK_BYTES: usize = 512 << 10;

/// A set of threads, with a bit for each.
pub type Threads = u64;

/// Makes the engine for one run.
pub type Factory = Box<dyn Fn(Simulator) -> Box<dyn Subject<Simulator>>>;

/// What all runs of an exploration share.
pub struct Setup {
    pub program: Program,
    pub config: Config,
    pub limits: Limits,
    pub seeks_quiet: bool,
    pub faults: Vec<Fault>,
    pub factory: Factory,
    /// The stacks of finished threads, for the next run.
    pub stacks: RefCell<Vec<DefaultStack>>,
}

#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub thread: usize,
    pub access: Access,
    pub starts_transaction: bool,
    pub ends_transaction: bool,
    /// What the thread could not go on without, after this step.
    pub then_waits: Option<Wait>,
    pub in_transaction: bool,
}

/// What the threads of one run share.
struct World {
    setup: Rc<Setup>,
    engine: Box<dyn Subject<Simulator>>,
    peers: Peers<Simulator>,
    /// What the running thread has reported in this step, and the digest of its transaction then.
    reported: RefCell<Vec<(Event, Option<u64>)>>,
}

impl World {
    fn instance(&self) -> Instance<'_, Simulator> {
        Instance {
            program: &self.setup.program,
            config: self.setup.config,
            engine: &*self.engine,
            base: BASE,
            seeks_quiet: self.setup.seeks_quiet,
        }
    }
}

#[derive(Clone, Copy, Default)]
struct ThreadState {
    /// A start that enters the history with the next step.
    starting: Option<Event>,
    in_transaction: bool,
    /// The first step of the operation in progress.
    busy_since: Option<usize>,
    waits: Option<Wait>,
}

pub struct Machine {
    coroutines: Vec<Coroutine<(), (), Result<(), Error>>>,
    world: Rc<World>,
    states: [ThreadState; MAX_THREADS],
    identity: Identity,
    /// The threads that have neither finished nor are waiting.
    pub enabled: Threads,
    pub steps: Vec<Step>,
    pub events: Vec<Event>,
    /// The first and the last step of each event.
    pub spans: Vec<(usize, usize)>,
    /// The first thread that the engine refused an operation, and why.
    pub error: Option<(usize, Error)>,
}

impl Machine {
    pub fn new(setup: &Rc<Setup>) -> Self {
        let words = setup.program.variables.len();
        let world = Rc::new(World {
            engine: (setup.factory)(Simulator::new(words, setup.limits, &setup.faults)),
            setup: setup.clone(),
            peers: Peers::default(),
            reported: RefCell::default(),
        });
        world.instance().initialize();
        let threads = 0..setup.program.threads.len();
        let mut machine = Self {
            coroutines: threads.clone().map(|index| spawn(&world, index)).collect(),
            world,
            states: Default::default(),
            identity: Identity::default(),
            enabled: (1 << threads.end) - 1,
            steps: Vec::with_capacity(128),
            events: Vec::with_capacity(32),
            spans: Vec::with_capacity(32),
            error: None,
        };
        for thread in threads {
            machine.resume(thread);
            machine.collect_events(thread);
        }
        machine
    }

    /// Lets an enabled thread take one step.
    pub fn step(&mut self, thread: usize) -> &Step {
        let position = self.steps.len();
        let state = &mut self.states[thread];
        let start = state.starting.take();
        state.busy_since.get_or_insert(position);
        if let Some(start) = start {
            state.in_transaction = true;
            self.identity.happened(&start, None);
            self.events.push(start);
            self.spans.push((position, position));
        }
        let in_transaction = state.in_transaction;
        let (access, wait) = self.resume(thread);
        let access = access.expect("a thread pauses only before an access");
        self.identity.accessed(thread, &access);
        let ends_transaction = self.collect_events(thread);
        self.steps.push(Step {
            thread,
            access,
            starts_transaction: start.is_some(),
            ends_transaction,
            then_waits: wait,
            in_transaction,
        });
        if access.changes() {
            self.wake(access.word);
        }
        if wait.is_some() {
            self.states[thread].waits = wait;
            self.enabled &= !(1 << thread);
        }
        &self.steps[position]
    }

    /// Runs the threads one after the other, for at most this many steps in all.
    pub fn finish(&mut self, max_steps: usize) {
        while self.enabled != 0 && self.steps.len() < max_steps {
            self.step(self.enabled.trailing_zeros() as usize);
        }
    }

    /// The threads that are waiting, with what they wait for.
    pub fn waiting(&self) -> impl Iterator<Item = (usize, Wait)> {
        let states = self.states.iter().enumerate();
        states.filter_map(|(thread, state)| Some((thread, state.waits?)))
    }

    /// A number that two runs share if they have the same history so far and the same future.
    pub fn digest(&self) -> u64 {
        self.identity.digest(self.enabled)
    }

    pub fn instance(&self) -> Instance<'_, Simulator> {
        self.world.instance()
    }

    fn resume(&mut self, thread: usize) -> (Option<Access>, Option<Wait>) {
        if let CoroutineResult::Return(result) = self.coroutines[thread].resume(()) {
            self.enabled &= !(1 << thread);
            self.error = self.error.or(result.err().map(|error| (thread, error)));
        }
        platform::take_news()
    }

    /// Moves what the thread has reported into the history, and returns whether that has an end.
    fn collect_events(&mut self, thread: usize) -> bool {
        let (state, now) = (&mut self.states[thread], self.steps.len());
        let mut has_end = false;
        for (event, transaction) in self.world.reported.borrow_mut().drain(..) {
            if event.kind == Kind::Start {
                state.starting = Some(event);
                continue;
            }
            if event.kind.ends_transaction() {
                (has_end, state.in_transaction) = (true, false);
            }
            self.identity.happened(&event, transaction);
            self.events.push(event);
            let since = state.busy_since.take().unwrap_or(now);
            self.spans.push((since, now));
        }
        has_end
    }

    fn wake(&mut self, word: u32) {
        for (thread, state) in self.states[..self.coroutines.len()].iter_mut().enumerate() {
            if state.waits.take_if(|wait| wait.word == word).is_some() {
                self.enabled |= 1 << thread;
            }
        }
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        for mut coroutine in self.coroutines.drain(..) {
            coroutine.force_unwind();
            let stack = coroutine.into_stack();
            self.world.setup.stacks.borrow_mut().push(stack);
        }
    }
}

fn spawn(world: &Rc<World>, thread: usize) -> Coroutine<(), (), Result<(), Error>> {
    let spare = world.setup.stacks.borrow_mut().pop();
    let stack = spare.unwrap_or_else(|| DefaultStack::new(STACK_BYTES).expect("out of memory"));
    let world = world.clone();
    Coroutine::with_stack(stack, move |yielder, ()| {
        let peer = world.engine.own_peers().unwrap_or(&world.peers).add()?;
        // SAFETY: the peer is new, and belongs to the world that this closure keeps alive.
        let mut tx = unsafe { Tx::new(world.engine.platform(), peer) };
        // A thread that has run a transaction before has room in its log, and so a fast path.
        if world.setup.limits.log_capacity > 1 {
            tx.reads.make_room(0, world.setup.limits.log_capacity)?;
        }
        world.instance().offer_solo(thread, peer);
        let mut report = |event, tx: &Tx<Simulator>| {
            let transaction = identity::of_transaction(&event, tx);
            world.reported.borrow_mut().push((event, transaction));
        };
        platform::as_thread(yielder, || {
            world.instance().run_thread(thread, &mut tx, &mut report)
        })
    })
}
