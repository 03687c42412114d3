//! `jungle check`.

use std::path::PathBuf;

use jungle_check::{
    Checker, DEFAULT_LIMIT, Guarantee, History, Model, Outcome, Progress, Report, Table, model,
};

use crate::progress::Bar;
use crate::{Failure, exit_status, files};

/// Decide whether a history keeps the guarantee, and say why
#[derive(clap::Args)]
#[command(after_help = "\
Exit status: 0 if the guarantee holds, 1 if it is violated (without --model: under any model),
2 on bad input, 3 if the search reached its limit.")]
pub(crate) struct Args {
    /// The history, or - for standard input
    file: PathBuf,

    /// sc, tso (x86), pso, rmo (java), alpha, relaxed or junk-sc [default: a table of all]
    #[arg(long, value_name = "M", value_parser = model::by_name)]
    model: Option<&'static dyn Model>,

    /// opacity, or sgla for single global lock atomicity
    #[arg(long, value_name = "G", default_value_t)]
    guarantee: Guarantee,

    /// Print JSON in place of text
    #[arg(long)]
    json: bool,

    /// Also draw the verdict in this file; - prints the picture alone. Needs --model
    #[arg(long, value_name = "PICTURE", requires = "model")]
    svg: Option<PathBuf>,

    /// Give up after this many steps of search for one model
    #[arg(long, value_name = "STEPS", default_value_t = DEFAULT_LIMIT)]
    limit: u64,
}

pub(crate) fn run(args: &Args) -> Result<u8, Failure> {
    if let Some(picture) = &args.svg {
        if files::is_standard_stream(picture) && args.json {
            let cause = "--json and --svg - both want standard output\n  give --svg a file name";
            return Err(Failure(cause.into()));
        }
        if files::is_same_file(picture, &args.file) {
            let cause = "the picture would overwrite the history\n  give --svg another file name";
            return Err(Failure(cause.into()));
        }
    }
    let history = files::load(&args.file, History::from_bytes)?;
    if history.operations().is_empty() {
        files::complain("warning: the history has no operations, so there is nothing to check");
    }
    let outcome = match args.model {
        Some(model) => one_model(args, &history, model)?,
        None => all_models(args, &history)?,
    };
    Ok(exit_status(outcome))
}

/// Runs `job` with a checker whose progress fills part `index` of the bar's `parts`.
fn with_checker<T>(
    args: &Args,
    model: &dyn Model,
    (bar, index, parts): (&Bar, usize, usize),
    job: impl FnOnce(Checker) -> T,
) -> T {
    let checking = format!("checking under {}", model.name());
    let show = |progress| match progress {
        Progress::Ordering(share) => bar.show(&checking, (index as f64 + share) / parts as f64),
        _ => bar.show("shrinking the violation", 1.0),
    };
    job(Checker::new(model, args.guarantee)
        .limit(args.limit)
        .on_progress(&show))
}

fn one_model(args: &Args, history: &History, model: &dyn Model) -> Result<Outcome, Failure> {
    let verdict = with_checker(args, model, (&Bar::new(), 0, 1), |checker| {
        checker.check(history)
    });
    let report = Report::new(history, model, args.guarantee, &verdict);
    if args.svg.as_deref().is_some_and(files::is_standard_stream) {
        files::print(&report.to_svg())?;
        return Ok(verdict.outcome());
    }
    if args.json {
        files::print(&(report.to_json() + "\n"))?;
    } else if verdict.outcome() == Outcome::Undecided {
        files::print(&format!("{report}A higher --limit lets it go on.\n"))?;
    } else {
        files::print(&report.to_string())?;
    }
    if let Some(picture) = &args.svg {
        files::save(picture, &report.to_svg())?;
    }
    Ok(verdict.outcome())
}

fn all_models(args: &Args, history: &History) -> Result<Outcome, Failure> {
    let bar = Bar::new();
    let outcomes: Vec<Outcome> = (model::all().iter().enumerate())
        .map(|(index, &model)| {
            let part = (&bar, index, model::all().len());
            with_checker(args, model, part, |checker| checker.decide(history))
        })
        .collect();
    drop(bar);
    let undecided = outcomes.contains(&Outcome::Undecided);
    let table = Table::new(
        history,
        args.guarantee,
        model::all().iter().copied().zip(outcomes),
    );
    if args.json {
        files::print(&(table.to_json() + "\n"))?;
    } else {
        files::print(&format!("{table}\nAdd --model M to see why.\n"))?;
        if undecided {
            files::print("Where the search reached its limit, a higher --limit lets it go on.\n")?;
        }
    }
    Ok(table.outcome())
}
