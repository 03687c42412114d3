//! The scheduler: hands calls to workers, and decides when a run is over.
//!
//! One mutex guards its state. A committing thread takes it to wake a call, so nothing that
//! could wait for a transaction or run the user's code happens under it: tasks and errors only move.

use super::state::{Lane, State, Stop, Task};
use super::{Call, Deadlock, Host, Options, RunError};
use crate::Error;
use crate::embed::lock;
use crate::hardware::blocking;
use crate::raw::Suspension;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Condvar, Mutex, MutexGuard};
use std::time::{Duration, Instant};

const POLL_INTERVAL: Duration = Duration::from_millis(50);

pub struct Pool<E> {
    state: Mutex<State<E>>,
    for_workers: Condvar,
    for_supervisor: Condvar,
    /// Set under the mutex, for good. Outside it, it is a hint that orders nothing.
    has_stopped: AtomicBool,
    wait_for_outside: bool,
}

impl<E> Pool<E> {
    pub fn new(options: Options) -> Self {
        Self {
            state: Mutex::new(State::new(options)),
            for_workers: Condvar::new(),
            for_supervisor: Condvar::new(),
            has_stopped: AtomicBool::new(false),
            wait_for_outside: options.wait_for_outside,
        }
    }

    pub fn has_stopped(&self) -> bool {
        self.has_stopped.load(Relaxed)
    }

    /// Tells whoever has something to do after a change to the state.
    fn announce(&self, state: &State<E>) {
        if state.startable() != 0 && state.running() < state.workers {
            self.for_workers.notify_one();
        }
        if state.needs_worker() || state.is_quiet() {
            self.for_supervisor.notify_one();
        }
    }

    pub fn submit(&self, call: Call<E>) {
        let mut state = lock(&self.state);
        if self.has_stopped() {
            drop(state);
            return drop(call);
        }
        state.next_id += 1;
        let id = state.next_id;
        state.make_ready(Task {
            id,
            call,
            suspension: None,
            waiting_since: None,
        });
        self.announce(&state);
    }

    pub fn wake(&self, id: u64) {
        let mut state = lock(&self.state);
        state.unblock(id);
        self.announce(&state);
    }

    /// Ends the run, unless it has ended. A panic is kept in place of an error.
    pub fn stop(&self, stop: Stop<E>) {
        let unused = self.stop_locked(&mut lock(&self.state), stop);
        drop(unused);
    }

    fn stop_locked(&self, state: &mut State<E>, stop: Stop<E>) -> Option<Stop<E>> {
        let is_first = !self.has_stopped.swap(true, Relaxed);
        self.for_workers.notify_all();
        self.for_supervisor.notify_one();
        match (&state.stop, &stop) {
            (Some(Stop::Finished | Stop::Error(_)), Stop::Panic(_)) => state.stop.replace(stop),
            _ if is_first => state.stop.replace(stop),
            _ => Some(stop),
        }
    }

    /// Runs `action`, and stops the run if it panics.
    pub fn catch<R>(&self, action: impl FnOnce() -> R) -> Option<R> {
        catch_unwind(AssertUnwindSafe(action))
            .map_err(|panic| self.stop(Stop::Panic(panic)))
            .ok()
    }

    /// Takes back what is left of the task that a worker has run, and waits for its next one.
    pub fn exchange(&self, mut last: Option<(Lane, Option<Task<E>>)>) -> Option<(Lane, Task<E>)> {
        let mut next = None;
        blocking(|| {
            let mut state = lock(&self.state);
            if let Some((lane, task)) = last.take() {
                state.lanes[lane as usize].running -= 1;
                task.into_iter()
                    .for_each(|task| self.put_back(&mut state, task));
            }
            next = self.await_task(state);
        });
        next
    }

    fn put_back(&self, state: &mut State<E>, task: Task<E>) {
        // An alarm is raised before its waker takes the mutex. So either it is seen here, or the
        // waker finds the task among the blocked ones.
        let Some(suspension) = task.suspension.as_ref().filter(|wait| !wait.has_changed()) else {
            return state.make_ready(task);
        };
        let time_left = suspension.time_left();
        let deadline = time_left.and_then(|left| Instant::now().checked_add(left));
        if let Some(deadline) = deadline {
            state.timers.insert((deadline, task.id));
            self.for_supervisor.notify_one();
        }
        state.blocked.insert(task.id, (task, deadline));
    }

    fn await_task(&self, mut state: MutexGuard<'_, State<E>>) -> Option<(Lane, Task<E>)> {
        while !self.has_stopped() {
            for _ in 0..2 {
                state.turn = 1 - state.turn;
                let lane = [Lane::Atomic, Lane::Unprotected][state.turn];
                let queue = &mut state.lanes[lane as usize];
                if queue.running < queue.limit
                    && let Some(task) = queue.ready.pop_front()
                {
                    queue.running += 1;
                    self.announce(&state);
                    return Some((lane, task));
                }
            }
            self.announce(&state);
            state = (self.for_workers.wait(state)).unwrap_or_else(|error| error.into_inner());
        }
        None
    }

    /// Looks after the run until it stops. `start_worker` returns whether it could.
    pub fn supervise<H: Host<E>>(&self, host: &H, start_worker: &mut dyn FnMut() -> bool) {
        while !self.has_stopped() {
            let until = H::POLLS.then(|| Instant::now() + POLL_INTERVAL);
            blocking(|| self.supervise_until(until, start_worker));
            if H::POLLS
                && !self.has_stopped()
                && let Err(reason) = host.poll()
            {
                self.stop(Stop::Error(RunError::Interrupted(reason)));
            }
        }
    }

    fn supervise_until(&self, until: Option<Instant>, start_worker: &mut dyn FnMut() -> bool) {
        let mut state = lock(&self.state);
        loop {
            let now = Instant::now();
            if self.has_stopped() || until.is_some_and(|until| now >= until) {
                return;
            }
            while let Some(&(_, id)) = state.timers.first().filter(|timer| timer.0 <= now) {
                state.unblock(id);
                self.announce(&state);
            }
            if state.needs_worker() {
                state.workers += 1;
                drop(state);
                let has_started = start_worker();
                state = lock(&self.state);
                if has_started {
                    continue;
                }
                // The workers that there are have to do.
                state.workers -= 1;
            }
            if let Some(stop) = self.verdict(&mut state) {
                self.stop_locked(&mut state, stop);
                return;
            }
            let first_timer = state.timers.first().map(|timer| timer.0);
            let wake_at = until.into_iter().chain(first_timer).min();
            let time = wake_at.map_or(Duration::from_secs(3600), |at| at - now);
            let waited = self.for_supervisor.wait_timeout(state, time);
            state = waited.unwrap_or_else(|error| error.into_inner()).0;
        }
    }

    /// How the run has ended, if nothing more can happen in it.
    fn verdict(&self, state: &mut State<E>) -> Option<Stop<E>> {
        if state.workers == 0 {
            return Some(Stop::Error(RunError::NotStarted(Error::OutOfMemory)));
        }
        if !state.is_quiet() || !state.timers.is_empty() {
            return None;
        }
        if state.blocked.is_empty() {
            return Some(Stop::Finished);
        }
        let tasks = || state.blocked.values().map(|(task, _)| task);
        let is_about_to_wake = |task: &Task<E>| task.suspension.iter().any(Suspension::has_changed);
        if self.wait_for_outside || tasks().any(is_about_to_wake) {
            return None;
        }
        let mut blocked: Vec<_> = tasks().map(|task| task.call.name.to_string()).collect();
        blocked.sort();
        Some(Stop::Error(RunError::Deadlock(Deadlock { blocked })))
    }

    /// Drops the tasks that are left, and returns how the run ended. The workers have exited.
    pub fn close(&self) -> Stop<E> {
        let mut state = lock(&self.state);
        let mut left: Vec<_> = state.blocked.drain().map(|(_, (task, _))| task).collect();
        for lane in &mut state.lanes {
            left.extend(lane.ready.drain(..));
        }
        drop(state);
        for task in left {
            self.catch(|| drop(task));
        }
        lock(&self.state).stop.take().unwrap_or(Stop::Finished)
    }
}
