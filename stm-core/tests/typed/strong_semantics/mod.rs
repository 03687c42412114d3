//! The runtime against the strong semantics of Abadi, Birrell, Harris and Isard, "Semantics of
//! Transactional Memory and Automatic Mutual Exclusion", on the programs of its section 5.
//!
//! A program is run twice over: on an abstract machine, which finds every outcome that the strong
//! semantics allows, and many times on the runtime, with random pauses around every access.

mod programs;

use crate::support::Random;
use jungle_stm::ame::{Next, Runtime};
use jungle_stm::{Result, raw};
use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

const RUNS: u64 = 120;

/// Variables have four bytes, so those at `2 * n` and `2 * n + 1` share a word.
type Store = [u32; 8];
type Registers = [u32; 3];

/// The final store, and the final registers of each method.
type Outcome = (Store, Vec<Registers>);

trait Memory {
    fn get(&mut self, variable: usize) -> Result<u32>;
    fn set(&mut self, variable: usize, value: u32) -> Result<()>;
}

type Code = fn(&mut dyn Memory, &mut Registers) -> Result<()>;

enum Step {
    Protected(Code),
    /// Each statement makes one access at most.
    Unprotected(&'static [Code]),
}

struct Program {
    initial: &'static [(usize, u32)],
    methods: &'static [&'static [Step]],
    /// The outcome that weaker implementations show.
    is_anomaly: fn(&Store, &[Registers]) -> bool,
}

impl Memory for Store {
    fn get(&mut self, variable: usize) -> Result<u32> {
        Ok(self[variable])
    }

    fn set(&mut self, variable: usize, value: u32) -> Result<()> {
        self[variable] = value;
        Ok(())
    }
}

/// Adds the outcomes of all interleavings of whole fragments and single unprotected statements.
fn explore(rest: &[&[Code]], state: Outcome, outcomes: &mut BTreeSet<Outcome>) {
    for (method, codes) in rest.iter().enumerate() {
        if let Some((code, later)) = codes.split_first() {
            let (mut rest, mut state) = (rest.to_vec(), state.clone());
            code(&mut state.0, &mut state.1[method]).unwrap();
            rest[method] = later;
            explore(&rest, state, outcomes);
        }
    }
    if rest.iter().all(|codes| codes.is_empty()) {
        outcomes.insert(state);
    }
}

#[repr(align(8))]
struct Words([AtomicU32; 8]);

/// What the methods of one run share.
struct Run {
    words: Words,
    registers: Mutex<Vec<Registers>>,
    noise: AtomicU64,
}

impl Run {
    fn pause(&self) {
        let mut random = Random(self.noise.fetch_add(0x9e37_79b9_7f4a_7c15, Relaxed));
        if random.below(2) == 0 {
            std::thread::sleep(Duration::from_micros(random.below(200)));
        }
    }
}

/// Real memory, as a fragment or unprotected code sees it.
struct Real<'a>(&'a Run, Option<raw::Handle>);

impl Memory for Real<'_> {
    fn get(&mut self, variable: usize) -> Result<u32> {
        let address = self.0.words.0[variable].as_ptr().cast();
        self.0.pause();
        // SAFETY: the words outlive the run, in which only Jungle accesses them.
        let value = unsafe {
            match self.1 {
                Some(handle) => handle.read_part(address, 4),
                None => raw::nt_read_part(address, 4),
            }
        };
        value.map(|value| value as u32)
    }

    fn set(&mut self, variable: usize, value: u32) -> Result<()> {
        let address = self.0.words.0[variable].as_ptr().cast();
        self.0.pause();
        // SAFETY: as in `get`.
        unsafe {
            match self.1 {
                Some(handle) => handle.write_part(address, 4, value as usize),
                None => raw::nt_write_part(address, 4, value as usize),
            }
        }
    }
}

fn method<'env>(run: &'env Run, id: usize, steps: &'static [Step], at: Registers) -> Next<'env> {
    match steps.split_first() {
        Some((Step::Protected(code), rest)) => Next::yield_to(move |call| {
            let mut registers = at;
            code(&mut Real(run, Some(call.handle())), &mut registers)?;
            run.pause();
            Ok(method(run, id, rest, registers))
        }),
        Some((Step::Unprotected(codes), rest)) => Next::unprotected(move |_| {
            let mut registers = at;
            for code in *codes {
                code(&mut Real(run, None), &mut registers)?;
            }
            Ok(method(run, id, rest, registers))
        }),
        None => Next::unprotected(move |_| {
            run.registers.lock().unwrap()[id] = at;
            Ok(Next::done())
        }),
    }
}

impl Program {
    fn start(&self) -> Outcome {
        let mut store = Store::default();
        for &(variable, value) in self.initial {
            store[variable] = value;
        }
        (store, vec![Registers::default(); self.methods.len()])
    }

    fn allowed(&self) -> BTreeSet<Outcome> {
        let atoms = |step: &Step| match step {
            Step::Protected(code) => vec![*code],
            Step::Unprotected(codes) => codes.to_vec(),
        };
        let flatten = |steps: &&[Step]| steps.iter().flat_map(atoms).collect();
        let methods: Vec<Vec<Code>> = self.methods.iter().map(flatten).collect();
        let methods: Vec<_> = methods.iter().map(Vec::as_slice).collect();
        let mut outcomes = BTreeSet::new();
        explore(&methods, self.start(), &mut outcomes);
        outcomes
    }

    fn run(&self, seed: u64) -> Outcome {
        let (store, registers) = self.start();
        let run = Run {
            words: Words(store.map(AtomicU32::new)),
            registers: Mutex::new(registers),
            noise: AtomicU64::new(seed << 20),
        };
        let result = Runtime::new().threads(3).run(|main| {
            let run = &run;
            for (id, steps) in self.methods.iter().enumerate() {
                main.spawn(move |_| Ok(method(run, id, steps, Registers::default())))?;
            }
            Ok(Next::done())
        });
        assert_eq!(result, Ok(()));
        let store = run.words.0.map(AtomicU32::into_inner);
        (store, run.registers.into_inner().unwrap())
    }

    fn check(&self) {
        let allowed = self.allowed();
        let is_anomaly = |(store, registers): &Outcome| (self.is_anomaly)(store, registers);
        assert!(!allowed.iter().any(is_anomaly), "{allowed:?}");
        for outcome in (0..RUNS).map(|seed| self.run(seed)) {
            assert!(allowed.contains(&outcome), "{outcome:?} not in {allowed:?}");
        }
    }
}
