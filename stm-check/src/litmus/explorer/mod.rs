//! The explorer: the real engines under a scheduler that tries every interleaving.

mod identity;
mod machine;
mod platform;
mod progress;
mod schedule;
mod search;

use std::rc::Rc;

use jungle_stm::engine::Limits;
use jungle_stm::{Engine, Error};

use super::cursor::Kind;
use super::findings::{Coverage, Findings, Progress};
use super::judge::Judge;
use super::run::Run;
use super::{Litmus, LitmusError, Program, driver};
pub(super) use machine::Factory;
use machine::{Machine, Setup};
#[cfg(test)]
pub(super) use platform::{Simulator, Word};
pub(super) use search::Reduction;
use search::{Ending, MAX_RUN_STEPS, Search};

/// The thresholds that ship. Logs start no larger than the program can fill, which changes no step
/// and saves much of the time that a run takes.
fn shipped_limits(program: &Program) -> Limits {
    let lengths = program.threads.iter().map(|thread| thread.code.len());
    let mut limits = Limits::TUNED;
    limits.log_capacity = limits.log_capacity.min(lengths.max().unwrap_or(0) + 2);
    limits
}

/// The thresholds that send a small program down the paths that are otherwise rare.
fn shrunken_limits() -> Limits {
    let mut limits = Limits::TUNED;
    (limits.patience, limits.watch_above) = (1, 0);
    (limits.open_after, limits.log_capacity) = (1, 1);
    limits
}

impl Litmus<'_> {
    /// Runs the program through every interleaving, and judges each history.
    ///
    /// # Errors
    /// If the engine does not offer something that the program uses.
    pub fn explore(&self, program: &Program) -> Result<Findings, LitmusError> {
        self.explore_with(program, self.factory(), Reduction::Full)
    }

    /// Makes the one run that a schedule describes, and lists its steps.
    ///
    /// # Errors
    /// As [`explore`](Self::explore), and if the schedule does not fit.
    pub fn replay(&self, program: &Program, schedule: &str) -> Result<Findings, LitmusError> {
        let machine = schedule::follow(&self.setup(program, self.factory()), schedule)?;
        let mut examiner = Examiner::new(self, program);
        if machine.enabled != 0 {
            return examiner.conclude(Coverage::RunTooLong(MAX_RUN_STEPS));
        }
        examiner.examine(&machine);
        let mut findings = examiner.conclude(Coverage::Replay)?;
        findings.steps = schedule::listing(&machine);
        Ok(findings)
    }

    pub(super) fn explore_with(
        &self,
        program: &Program,
        factory: Factory,
        reduction: Reduction,
    ) -> Result<Findings, LitmusError> {
        let (setup, mut examiner) = (self.setup(program, factory), Examiner::new(self, program));
        let ending = Search::new(reduction).run(&setup, self.limit, |run| examiner.examine(run));
        examiner.conclude(match ending {
            Ending::Complete => Coverage::Complete,
            Ending::OutOfSteps => Coverage::OutOfSteps(self.limit),
            Ending::RunTooLong => Coverage::RunTooLong(MAX_RUN_STEPS),
        })
    }

    pub(super) fn factory(&self) -> Factory {
        let (config, ticks) = (self.config, self.ticks_before_wrap);
        Box::new(move |platform| driver::subject(platform, config, ticks))
    }

    fn setup(&self, program: &Program, factory: Factory) -> Rc<Setup> {
        Rc::new(Setup {
            program: program.clone(),
            config: self.config,
            limits: match self.rare_paths {
                true => shrunken_limits(),
                false => shipped_limits(program),
            },
            // Three threads that all end a solo have too many interleavings.
            seeks_quiet: self.rare_paths
                && self.config.engine() == Engine::Records
                && program
                    .threads
                    .iter()
                    .filter(|it| it.has_transaction())
                    .count()
                    <= 2,
            faults: self.faults.clone(),
            factory,
            stacks: Default::default(),
        })
    }
}

/// Looks at each finished run.
struct Examiner<'a> {
    judge: Judge<'a>,
    progress: Progress,
    refusal: Option<LitmusError>,
}

impl<'a> Examiner<'a> {
    fn new(litmus: &'a Litmus, program: &'a Program) -> Self {
        Self {
            judge: Judge::new(litmus, program),
            progress: Progress::default(),
            refusal: None,
        }
    }

    fn examine(&mut self, machine: &Machine) {
        let instance = machine.instance();
        let (program, memory) = (instance.program, instance.memory());
        if let Some((thread, error)) = machine.error {
            let (engine, thread) = (instance.config.engine(), &program.threads[thread].name);
            self.refusal = Some(LitmusError(match error {
                Error::Unsupported => format!(
                    "the {engine} engine has no retry, which {thread} uses\n  use --engine records"
                ),
                _ => format!("the {engine} engine refused an operation of {thread}\n  {error}"),
            }));
            return;
        }
        let schedule = || Some(schedule::print(program, &machine.steps));
        let mut run = Run {
            program,
            events: &machine.events,
            memory: Some(&memory),
        };
        match hang(machine, &memory) {
            Some(cause) => {
                run.memory = None;
                self.judge.hung(run, cause, schedule);
            }
            None => self.judge.judge(run, schedule),
        }
        progress::observe(&mut self.progress, machine);
    }

    fn conclude(self, coverage: Coverage) -> Result<Findings, LitmusError> {
        if let Some(refusal) = self.refusal {
            return Err(refusal);
        }
        let mut findings = self.judge.conclude(coverage);
        findings.progress = Some(self.progress);
        Ok(findings)
    }
}

/// Why the run has stopped for good, if that is the engine's fault. A thread may sleep in `retry`
/// for as long as all that it read still holds.
fn hang(machine: &Machine, memory: &[u64]) -> Option<String> {
    let program = machine.instance().program;
    machine.waiting().find_map(|(thread, wait)| {
        let name = &program.threads[thread].name;
        if !wait.is_sleep {
            let (word, _) = schedule::word_name(machine, wait.word);
            return Some(format!("{name} waits for ever for {word}"));
        }
        let own = machine.events.iter().filter(|event| event.thread == thread);
        let start = own.clone().rfind(|event| event.kind == Kind::Start)?;
        let mut written = Vec::new();
        for event in own.skip_while(|event| !std::ptr::eq(*event, start)) {
            let is_shared = event.kind == Kind::Read && !written.contains(&event.variable);
            if is_shared && memory[event.variable] != event.value {
                let variable = &program.variables[event.variable].name;
                return Some(format!(
                    "{name} sleeps in retry, though {variable} has changed"
                ));
            }
            written.extend((event.kind == Kind::Write).then_some(event.variable));
        }
        None
    })
}
