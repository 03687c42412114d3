//! Running a program many times on real threads.
//!
//! The threads work through a batch of copies of the program's variables. They try to start each
//! copy together, but wait only briefly, so that more threads than cores still get on.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Barrier, OnceLock};
use std::time::Instant;

use jungle_stm::Error;
use jungle_stm::engine::{Peer, Peers, Platform, Tx};
use jungle_stm::hardware::Hardware;

use super::cursor::{Event, Kind};
use super::driver::{self, Instance, STRIDE};
use super::findings::{Coverage, Findings};
use super::judge::Judge;
use super::run::Run;
use super::{Litmus, LitmusError, Program};

const BATCH: u64 = 500;
/// How often a thread looks whether the others have reached a copy.
const PATIENCE: usize = 5000;
/// The longest random delay at the start of a copy, in turns of an empty loop.
const STAGGER: usize = 300;

/// A word of the program, alone in its cache line.
#[derive(Default)]
#[repr(C, align(64))]
struct Line([AtomicUsize; 2]);

const _: () = assert!(size_of::<Line>() == STRIDE);

/// One thread's events in one copy, each with its time.
type Log = Vec<(Instant, Event)>;

/// The machine, which is made once because its address space is never given back.
fn hardware() -> Result<Hardware, Error> {
    static HARDWARE: OnceLock<Result<Hardware, Error>> = OnceLock::new();
    *HARDWARE.get_or_init(Hardware::new)
}

impl Litmus<'_> {
    /// Runs the program this many times on real threads, and judges each history.
    ///
    /// # Errors
    /// If `runs` is 0, the program uses `retry`, or the settings need the explorer.
    pub fn sample(&self, program: &Program, runs: u64) -> Result<Findings, LitmusError> {
        if runs == 0 {
            let cause = "a sample of no runs shows nothing\n  ask for at least one";
            return Err(LitmusError(cause.into()));
        }
        if program.uses_retry() {
            let cause = "a program with retry could sleep for ever on real threads\n  explore it";
            return Err(LitmusError(cause.into()));
        }
        if self.rare_paths || !self.faults.is_empty() {
            let cause = "faults and rare paths exist only in the explorer, not on real threads";
            return Err(LitmusError(cause.into()));
        }
        let mut judge = Judge::new(self, program);
        for done in (0..runs).step_by(BATCH as usize) {
            self.run_batch(program, BATCH.min(runs - done) as usize, &mut judge)
                .map_err(|error| LitmusError(format!("cannot run on real threads: {error}")))?;
        }
        Ok(judge.conclude(Coverage::Sampled))
    }

    fn run_batch(&self, program: &Program, copies: usize, judge: &mut Judge) -> Result<(), Error> {
        let (hardware, words) = (hardware()?, program.variables.len().max(1));
        let memory: Vec<Line> = (0..copies * words).map(|_| Line::default()).collect();
        let address = |line: &Line| line.0.as_ptr().expose_provenance();
        // An earlier engine may have used these addresses. Relaxed: no thread has started.
        for line in &memory {
            hardware.make_record(address(line))?.store(0, Relaxed);
        }
        let (engine, spare_peers) = (driver::subject(hardware, self.config, 0), Peers::default());
        let instance = |lines: &[Line]| Instance {
            seeks_quiet: false,
            program,
            config: self.config,
            engine: &*engine,
            base: lines.as_ptr().expose_provenance(),
        };
        let instances: Vec<_> = memory.chunks(words).map(instance).collect();
        instances.iter().for_each(Instance::initialize);
        let peers = engine.own_peers().unwrap_or(&spare_peers);
        let peers = program.threads.iter().map(|_| peers.add());
        let logs = run_threads(&instances, &peers.collect::<Result<Vec<_>, _>>()?)?;

        for (copy, instance) in instances.iter().enumerate() {
            let run = Run {
                program,
                events: &merge(logs.iter().map(|logs| &logs[copy])),
                memory: Some(&instance.memory()),
            };
            judge.judge(run, || None);
        }
        Ok(())
    }
}

/// Returns each thread's log of each copy.
fn run_threads(
    instances: &[Instance<Hardware>],
    peers: &[&Peer<Hardware>],
) -> Result<Vec<Vec<Log>>, Error> {
    let arrivals: Vec<Line> = instances.iter().map(|_| Line::default()).collect();
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let start = Barrier::new(peers.len());
    let work = |thread: usize| {
        // SAFETY: the peer outlives the threads, and each has its own.
        let mut tx = unsafe { Tx::new(instances[0].engine.platform(), peers[thread]) };
        let mut logs: Vec<Log> = instances.iter().map(|_| Log::with_capacity(16)).collect();
        start.wait();
        for ((instance, log), arrived) in instances.iter().zip(&mut logs).zip(&arrivals) {
            meet(&arrived.0[0], peers.len().min(cores));
            let mut time = Instant::now();
            instance.run_thread(thread, &mut tx, &mut |event, _| {
                // Only these need a time, and the clock would keep accesses from overlapping.
                if event.kind == Kind::Start || event.kind.ends_transaction() {
                    time = Instant::now();
                }
                log.push((time, event));
            })?;
        }
        Ok(logs)
    };
    std::thread::scope(|scope| {
        let spawn = |thread| scope.spawn(move || work(thread));
        let handles: Vec<_> = (0..peers.len()).map(spawn).collect();
        let joined = handles.into_iter().map(|handle| handle.join());
        joined
            .map(|logs| logs.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    })
}

/// Waits briefly for this many threads, and then for a random moment. Relaxed: it orders nothing.
fn meet(arrived: &AtomicUsize, threads: usize) {
    arrived.fetch_add(1, Relaxed);
    _ = (0..PATIENCE).find(|_| arrived.load(Relaxed) >= threads);
    for turn in 0..fastrand::usize(..STAGGER) {
        std::hint::black_box(turn);
    }
}

/// The events in the order of their times. At equal times a start comes first, so that the history
/// claims no order that the clock did not show.
fn merge<'a>(logs: impl Iterator<Item = &'a Log>) -> Vec<Event> {
    let mut rests: Vec<&[(Instant, Event)]> = logs.map(Vec::as_slice).collect();
    let mut events = Vec::new();
    let urgency = |rest: &&mut &[(Instant, Event)]| (rest[0].0, rest[0].1.kind.ends_transaction());
    while let Some(rest) = rests
        .iter_mut()
        .filter(|rest| !rest.is_empty())
        .min_by_key(urgency)
    {
        events.push(rest[0].1);
        *rest = &rest[1..];
    }
    events
}
