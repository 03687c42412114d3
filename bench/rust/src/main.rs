//! One run of the Rust benchmarks: `rust BACKEND WORKLOAD THREADS SECONDS SEED` prints a JSON line.

mod bank;
mod map;

use std::process::ExitCode;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::time::{Duration, Instant};

const USAGE: &str = "usage: rust jungle|fast-stm|mutex bank|map THREADS SECONDS SEED";

/// The phases of a run. The flag that holds them orders nothing.
const WARMING: u8 = 0;
const MEASURING: u8 = 1;
const OVER: u8 = 2;

/// One workload on one back end.
trait Workload: Default + Sync {
    /// Runs one transaction, chosen by the random bits, and returns what it adds to the checksum.
    fn step(&self, random: u64) -> i64;

    /// The checksum of the data. It starts at 0, and is read when no thread is running.
    fn checksum(&self) -> i64;
}

/// The next number of a xorshift sequence.
fn next_random(state: &mut u64) -> u64 {
    *state ^= *state << 13;
    *state ^= *state >> 7;
    *state ^= *state << 17;
    *state
}

/// Runs one thread, and returns its measured transactions and its share of the checksum.
fn work(workload: &impl Workload, phase: &AtomicU8, seed: u64) -> (u64, i64) {
    let mut random = seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) | 1;
    let (mut operations, mut checksum) = (0, 0);
    loop {
        checksum += workload.step(next_random(&mut random));
        match phase.load(Relaxed) {
            WARMING => {}
            MEASURING => operations += 1,
            // The last one counts too, so that a thread that never ran in time has no rate of 0.
            _ => return (operations + 1, checksum),
        }
    }
}

fn measure<W: Workload>(threads: u64, time: Duration, seed: u64) -> Result<String, String> {
    let (workload, phase) = (&W::default(), &AtomicU8::new(WARMING));
    let (seconds, results): (_, Vec<_>) = std::thread::scope(|scope| {
        let start = |thread| scope.spawn(move || work(workload, phase, seed << 16 | thread));
        let workers: Vec<_> = (0..threads).map(start).collect();
        std::thread::sleep(time / 4);
        let began = Instant::now();
        phase.store(MEASURING, Relaxed);
        std::thread::sleep(time);
        phase.store(OVER, Relaxed);
        let seconds = began.elapsed().as_secs_f64();
        let results = workers.into_iter().map(|worker| worker.join().unwrap());
        (seconds, results.collect())
    });
    let (operations, checksums): (Vec<_>, Vec<i64>) = results.into_iter().unzip();
    let (found, expected) = (workload.checksum(), checksums.iter().sum::<i64>());
    if found != expected {
        return Err(format!("the checksum is {found} and not {expected}"));
    }
    Ok(format!(
        r#"{{"operations": {operations:?}, "seconds": {seconds}, "latency_samples": 0}}"#
    ))
}

fn run(arguments: &[String]) -> Result<String, String> {
    let [backend, workload, threads, seconds, seed] = arguments else {
        return Err(USAGE.into());
    };
    let measure = match (backend.as_str(), workload.as_str()) {
        ("jungle", "bank") => measure::<bank::Jungle>,
        ("fast-stm", "bank") => measure::<bank::FastStm>,
        ("mutex", "bank") => measure::<bank::Locked>,
        ("jungle", "map") => measure::<map::Toggling<map::Jungle>>,
        ("fast-stm", "map") => measure::<map::Toggling<map::FastStm>>,
        ("mutex", "map") => measure::<map::Toggling<map::Locked>>,
        _ => return Err(USAGE.into()),
    };
    let time = seconds.parse().map(Duration::try_from_secs_f64);
    match (threads.parse(), time, seed.parse()) {
        (Ok(threads @ 1..=1024), Ok(Ok(time)), Ok(seed)) => measure(threads, time, seed),
        _ => Err(USAGE.into()),
    }
}

fn main() -> ExitCode {
    match run(&Vec::from_iter(std::env::args().skip(1))) {
        Ok(line) => println!("{line}"),
        Err(message) => {
            eprintln!("error: {message}");
            return ExitCode::FAILURE;
        }
    }
    ExitCode::SUCCESS
}
