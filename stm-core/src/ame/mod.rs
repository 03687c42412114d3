//! Automatic Mutual Exclusion: programs in which everything is a transaction, unless it says not.
//!
//! A program is a set of asynchronous method calls, and a method is a chain of atomic fragments.
//! [`run`] executes them on a pool of threads, as if one fragment ran at a time.
//!
//! ```
//! use jungle_stm::TVar;
//! use jungle_stm::ame::{self, Next};
//!
//! let ready = TVar::new(false);
//! ame::run(|main| {
//!     main.spawn(|call| {
//!         call.block_until(ready.read(call)?)?;
//!         Ok(Next::unprotected(|_| {
//!             println!("ready");
//!             Ok(Next::done())
//!         }))
//!     })?;
//!     main.spawn(|call| ready.write(call, true).map(|()| Next::done()))?;
//!     Ok(Next::done())
//! })?;
//! # Ok::<(), ame::RunError>(())
//! ```

mod step;

pub use crate::embed::ame::{Deadlock, RunError};
pub use step::{Fragment, Next, Unprotected};

use crate::Error;
use crate::embed::ame::{self as core, Call, Options};
use std::num::NonZeroUsize;

/// Runs a program with the default settings: see [`Runtime::try_run`].
pub fn run<'env>(
    main: impl FnMut(&Fragment<'env>) -> Result<Next<'env>, Error> + Send + 'env,
) -> Result<(), RunError> {
    Runtime::new().run(main)
}

/// The settings for running programs.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct Runtime(Options);

impl Runtime {
    /// The default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// How many fragments may run at once. The default, also for 0, is one for each processor.
    pub fn threads(mut self, threads: usize) -> Self {
        self.0.threads = NonZeroUsize::new(threads);
        self
    }

    /// How many further threads may be in unprotected code at once. They are started as they are
    /// needed. The default, also for 0, is 512.
    pub fn unprotected_threads(mut self, threads: usize) -> Self {
        let default = Options::default().unprotected_threads;
        self.0.unprotected_threads = NonZeroUsize::new(threads).unwrap_or(default);
        self
    }

    /// Whether to go on waiting when all calls are blocked, because a thread outside the run is to
    /// wake one. By default that is reported as a deadlock.
    pub fn wait_for_outside(mut self, wait: bool) -> Self {
        self.0.wait_for_outside = wait;
        self
    }

    /// As [`try_run`](Self::try_run), for methods that have no errors of their own.
    pub fn run<'env>(
        self,
        main: impl FnMut(&Fragment<'env>) -> Result<Next<'env>, Error> + Send + 'env,
    ) -> Result<(), RunError> {
        self.try_run(main)
    }

    /// Calls the method that starts with the fragment `main`, and returns when it and all calls
    /// that come from it are done. They may borrow from the caller.
    ///
    /// The first error or panic in a method stops the run: steps that are running finish, no
    /// further one starts, and the error or panic is passed on.
    pub fn try_run<'env, E: Send + 'static>(
        self,
        main: impl FnMut(&Fragment<'env, E>) -> Result<Next<'env, E>, E> + Send + 'env,
    ) -> Result<(), RunError<E>> {
        // SAFETY: `run` drops all of its steps before it returns or unwinds.
        let step = unsafe { Next::yield_to(main).into_step() };
        let name = "main".into();
        core::run(self.0, &(), Call { name, step })
    }
}
