//! `jungle litmus`.

use std::path::{Path, PathBuf};

use jungle_check::litmus::{
    self, Coverage, DEFAULT_LIMIT, Findings, Litmus, Offence, Program, Summary,
};
use jungle_check::{Model, Report, model};
use jungle_stm::engine::Fault;
use jungle_stm::{Config, Engine};

use crate::progress::Bar;
use crate::{Failure, exit_status, files};

/// Run small programs on the real engines, through every interleaving, and judge each run
#[derive(clap::Args)]
#[command(after_help = "\
Exit status: 0 if the guarantee holds, 1 if it is violated, 2 on bad input or a refused
configuration, 3 if a limit left the answer open.")]
pub(crate) struct Args {
    /// Litmus programs, or - for standard input [default: the built-in catalogue]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,

    /// records, global-lock or tagged [default: JUNGLE_ENGINE, else records]
    #[arg(long, value_name = "E")]
    engine: Option<String>,

    /// sc, tso (x86), pso, rmo (java), alpha, relaxed or junk-sc [default: JUNGLE_MODEL, else sc]
    #[arg(long, value_name = "M")]
    model: Option<String>,

    /// Judge by this model, not by the one that the engine runs under
    #[arg(long, value_name = "M", value_parser = model::by_name)]
    against: Option<&'static dyn Model>,

    /// opacity, or sgla for single global lock atomicity [default: JUNGLE_GUARANTEE, else opacity]
    #[arg(long, value_name = "G")]
    guarantee: Option<String>,

    /// Run these programs of the catalogue
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    only: Vec<String>,

    /// Run this many random programs
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=100_000))]
    random: Option<u64>,

    /// The seed of the first random program; each further one has the next
    #[arg(long, value_name = "S", default_value_t = 1, requires = "random")]
    seed: u64,

    /// List the programs, and run nothing
    #[arg(long, conflicts_with = "print")]
    list: bool,

    /// Print the programs' text, and run nothing
    #[arg(long)]
    print: bool,

    /// Report on each program in full, also when there are many
    #[arg(long, short)]
    verbose: bool,

    /// Run on real threads, and print a histogram of the outcomes
    #[arg(long, conflicts_with_all = ["replay", "limit", "rare_paths", "fault"])]
    real_threads: bool,

    /// How often each program runs on real threads
    #[arg(long, value_name = "N", default_value_t = 10_000, requires = "real_threads",
          value_parser = clap::value_parser!(u64).range(1..))]
    runs: u64,

    /// Make the one run that a printed schedule describes, and list its steps
    #[arg(long, value_name = "SCHEDULE")]
    replay: Option<String>,

    /// Draw the first forbidden history in this file
    #[arg(long, value_name = "PICTURE")]
    svg: Option<PathBuf>,

    /// Give up on a program after this many steps, counted over all of its runs
    #[arg(long, value_name = "STEPS", default_value_t = DEFAULT_LIMIT)]
    limit: u64,

    /// Shrink the engine's thresholds, so that small programs reach its rare paths
    #[arg(long)]
    rare_paths: bool,

    /// Remove a protection from the engine, to see what it is for
    #[arg(long, value_name = "F", value_delimiter = ',', ignore_case = true)]
    fault: Vec<FaultName>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum FaultName {
    /// Release each record as soon as its word is stored (records)
    EarlyRelease,
    /// Start a transaction without waiting for an earlier write-back (records)
    NoWaitForWriteBack,
    /// Do not check a read against earlier ones
    NoReadValidation,
    /// Do not check reads at the commit (records, tagged)
    NoCommitValidation,
    /// Commit by a store in place of the compare-and-swap (global-lock, tagged)
    StoreForCas,
}

impl FaultName {
    /// The fault, if the engine has the protection that it removes.
    fn on(self, engine: Engine) -> Result<Fault, Failure> {
        use Engine::{GlobalLock, Records, Tagged};
        let (fault, engines): (_, &[Engine]) = match self {
            Self::EarlyRelease => (Fault::EarlyRelease, &[Records]),
            Self::NoWaitForWriteBack => (Fault::NoWaitForWriteBack, &[Records]),
            Self::NoReadValidation => (Fault::NoReadValidation, &[Records, GlobalLock, Tagged]),
            Self::NoCommitValidation => (Fault::NoCommitValidation, &[Records, Tagged]),
            Self::StoreForCas => (Fault::StoreForCas, &[GlobalLock, Tagged]),
        };
        if engines.contains(&engine) {
            return Ok(fault);
        }
        Err(Failure(format!(
            "the {engine} engine does not have the protection that this fault removes\n  \
             use --engine {}",
            engines[0]
        )))
    }
}

fn failure(error: impl ToString) -> Failure {
    Failure(error.to_string())
}

pub(crate) fn run(args: &Args) -> Result<u8, Failure> {
    let (engine, model) = (args.engine.as_deref(), args.model.as_deref());
    let config = Config::from_names(engine, model, args.guarantee.as_deref()).map_err(failure)?;
    let mut litmus = Litmus::new(config)
        .limit(args.limit)
        .rare_paths(args.rare_paths);
    if let Some(model) = args.against {
        litmus = litmus.against(model);
    }
    for fault in &args.fault {
        litmus = litmus.with_fault(fault.on(config.engine())?);
    }
    let programs = programs(args)?;
    if args.list || args.print {
        return files::print(&listing(args, &programs)).map(|()| 0);
    }
    check_request(args, &programs)?;

    let (bar, mut all) = (Bar::new(), Vec::new());
    for (index, program) in programs.iter().enumerate() {
        let name = program.name().escape_debug().to_string();
        bar.show(&name, index as f64 / programs.len() as f64);
        let findings = match &args.replay {
            Some(schedule) => litmus.replay(program, schedule),
            None if args.real_threads => litmus.sample(program, args.runs),
            None => litmus.explore(program),
        };
        all.push(findings.map_err(|error| Failure(format!("{name}: {error}")))?);
    }
    drop(bar);
    files::print(&report(args, &all))?;
    if let Some(picture) = &args.svg {
        draw(picture, &all)?;
    }
    Ok(exit_status(Summary(&all).outcome()))
}

fn programs(args: &Args) -> Result<Vec<Program>, Failure> {
    let mut programs = Vec::new();
    for path in &args.files {
        let name = files::name_of(path);
        if !path.exists() && litmus::from_catalogue(&name).is_ok() {
            return Err(Failure(format!(
                "there is no file {name}\n  for the program of the catalogue, use --only {name}"
            )));
        }
        programs.push(files::load(path, Program::from_bytes)?.named(name));
    }
    for name in &args.only {
        programs.push(litmus::from_catalogue(name).map_err(failure)?);
    }
    let seeds = (0..args.random.unwrap_or(0)).map(|index| args.seed.wrapping_add(index));
    programs.extend(seeds.map(Program::random));
    if programs.is_empty() {
        programs = litmus::catalogue();
    }
    Ok(programs)
}

fn listing(args: &Args, programs: &[Program]) -> String {
    let entry = |program: &Program| match args.list {
        true => {
            let summary = program.summary().replace(char::is_control, " ");
            format!(
                "{:30} {summary}\n",
                program.name().escape_debug().to_string()
            )
        }
        false => format!("{}\n", program.to_string().trim_end()),
    };
    let entries: Vec<String> = programs.iter().map(entry).collect();
    entries.join(if args.list { "" } else { "\n" })
}

fn check_request(args: &Args, programs: &[Program]) -> Result<(), Failure> {
    if args.replay.is_some() && programs.len() != 1 {
        return Err(failure(
            "a schedule belongs to one program\n  name one file, or use --only NAME",
        ));
    }
    let Some(picture) = &args.svg else {
        return Ok(());
    };
    let is_input = |file: &PathBuf| files::is_same_file(picture, file);
    if files::is_standard_stream(picture) || args.files.iter().any(is_input) {
        return Err(failure(
            "the picture would overwrite a program or the report\n  give --svg a file of its own",
        ));
    }
    Ok(())
}

/// Programs that were asked for by name are reported in full, and so is the first violation.
fn report(args: &Args, all: &[Findings]) -> String {
    let named = args.files.len() + args.only.len();
    let first_violation = all.iter().position(|one| one.violation.is_some());
    let is_shown = |&index: &usize| {
        args.verbose || all.len() == 1 || index < named || Some(index) == first_violation
    };
    let shown = (0..all.len()).filter(is_shown);
    let mut parts: Vec<String> = shown.map(|index| all[index].to_string()).collect();
    let mut hints = String::new();
    if parts.len() < all.len() {
        hints += "Add --verbose for the outcomes of each program.\n";
    }
    if first_violation.is_some() && args.replay.is_none() && !args.real_threads {
        hints += "To see the steps of a schedule, run its program alone with --replay SCHEDULE.\n";
    }
    if all
        .iter()
        .any(|one| matches!(one.coverage, Coverage::OutOfSteps(_)))
    {
        hints += "A higher --limit lets the search go on.\n";
    }
    parts.extend((all.len() > 1).then(|| Summary(all).to_string()));
    parts.extend((!hints.is_empty()).then_some(hints));
    parts.join("\n")
}

fn draw(picture: &Path, all: &[Findings]) -> Result<(), Failure> {
    for findings in all {
        if let Some(violation) = &findings.violation
            && let Offence::Forbidden(verdict) = &violation.offence
        {
            let model = model::by_name(&findings.against).map_err(failure)?;
            let guarantee = findings
                .config
                .guarantee()
                .name()
                .parse()
                .map_err(failure)?;
            let report = Report::new(&violation.history, model, guarantee, verdict);
            return files::save(picture, &report.to_svg());
        }
    }
    files::complain("warning: no history is forbidden, so no picture was drawn");
    Ok(())
}
