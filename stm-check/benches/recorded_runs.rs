//! Times the checker on simulated recordings of 100,000 operations on four threads.
//!
//! Each row is one history, and each cell one model's outcome (Holds, Violated or Undecided) with
//! its seconds, explanation included. Arguments select the rows whose names contain all of them;
//! `sgla` selects that guarantee.

#[path = "../tests/check/runs.rs"]
mod runs;

use std::time::Instant;

use jungle_check::{Guarantee, History, check, model};
use runs::{Run, Values, Workload};

const CORRUPTIONS: [(&str, Option<isize>); 6] = [
    ("junk", None),
    ("stale-10", Some(-10)),
    ("stale-1000", Some(-1000)),
    ("stale-40000", Some(-40_000)),
    ("early-100", Some(100)),
    ("early-20000", Some(20_000)),
];

fn workloads() -> Vec<Workload> {
    let mut all = Vec::new();
    for values in [
        Values::Distinct,
        Values::Bank,
        Values::Counter,
        Values::Flags,
    ] {
        for variables in [3, 64, 4000] {
            for (transactions, plain_threads, cores, plain_loads) in [
                (30, 0, 2, false),
                (30, 0, 4, true),
                (90, 0, 1, false),
                (100, 2, 2, false),
                (8, 0, 2, false),
                (1, 0, 2, false),
                (0, 0, 2, false),
            ] {
                if transactions > 0 || values == Values::Distinct {
                    let operations = 100_000;
                    all.push(Workload {
                        operations,
                        variables,
                        values,
                        transactions,
                        plain_threads,
                        cores,
                        plain_loads,
                    });
                }
            }
        }
    }
    all
}

fn row(name: &str, history: &History, guarantee: Guarantee) {
    print!("{name:<60}");
    for &model in model::all() {
        let start = Instant::now();
        let outcome = check(history, model, guarantee).outcome().name();
        print!(
            " {}{:6.2}",
            outcome[..1].to_uppercase(),
            start.elapsed().as_secs_f64()
        );
    }
    println!();
}

fn main() {
    let mut filters: Vec<String> = std::env::args()
        .skip(1)
        .filter(|it| it != "--bench")
        .collect();
    let wants_sgla = filters.extract_if(.., |it| it == "sgla").count() > 0;
    let guarantee = if wants_sgla {
        Guarantee::Sgla
    } else {
        Guarantee::Opacity
    };
    let is_wanted = |name: &str| filters.iter().all(|filter| name.contains(filter));
    let names: Vec<String> = model::all()
        .iter()
        .map(|it| format!("{:>8}", it.name()))
        .collect();
    println!("{guarantee:<60}{}", names.concat());
    for (workload, seed) in workloads().into_iter().zip(0..) {
        let Workload {
            values,
            variables,
            transactions,
            cores,
            plain_loads,
            ..
        } = workload;
        let loads = if plain_loads { "plain" } else { "barrier" };
        let stem = format!(
            "{values:?}/vars={variables}/tx={transactions}%x{}/cores={cores}/{loads}",
            4 - workload.plain_threads
        );
        let run = Run::simulate(workload, seed);
        let intact = format!("{stem}/intact");
        if is_wanted(&intact) {
            row(&intact, &run.history(), guarantee);
        }
        for (kind, distance) in CORRUPTIONS {
            let name = format!("{stem}/{kind}");
            if is_wanted(&name) {
                row(&name, &run.corrupted(seed, distance).0, guarantee);
            }
        }
    }
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    if let Some(peak) = status.lines().find_map(|line| line.strip_prefix("VmHWM:")) {
        println!("peak memory: {}", peak.trim());
    }
}
