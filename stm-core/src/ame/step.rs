//! The steps of a method, which may borrow for `'env`: a time that outlasts the run.

use crate::embed::ame::{self as core, Call, Fault, Spawner, Step, StepResult};
use crate::{Error, Result, Tx, raw};
use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;

type Outcome<'env, E> = Result<Next<'env, E>, E>;
type FragmentCode<'env, E> = dyn FnMut(&Fragment<'env, E>) -> Outcome<'env, E> + Send + 'env;
type UnprotectedCode<'env, E> = dyn FnOnce(&Unprotected<'env, E>) -> Outcome<'env, E> + Send + 'env;

/// Invariant in `'env`, so that no shorter borrow passes for it; and neither `Send` nor `Sync`.
type Scope<'env> = PhantomData<*mut &'env ()>;

enum Code<'env, E> {
    Done,
    Atomic(Box<FragmentCode<'env, E>>),
    Unprotected(Box<UnprotectedCode<'env, E>>),
}

/// What a method does after the step that returns this.
#[must_use = "a step has to return it"]
pub struct Next<'env, E = Error>(Code<'env, E>);

impl<'env, E: Send + 'static> Next<'env, E> {
    /// The method returns.
    pub fn done() -> Self {
        Self(Code::Done)
    }

    /// The method yields, and goes on with a new atomic fragment. Other calls may run in between,
    /// and blocking in the new fragment undoes only that.
    pub fn yield_to(
        fragment: impl FnMut(&Fragment<'env, E>) -> Result<Self, E> + Send + 'env,
    ) -> Self {
        Self(Code::Atomic(Box::new(fragment)))
    }

    /// The method goes on with code that runs once, outside any transaction. It may do I/O, and
    /// may block without keeping other calls from running.
    ///
    /// It cannot use protected data, only what the fragment before it has read:
    ///
    /// ```compile_fail,E0308
    /// use jungle_stm::ame::{self, Next};
    /// let protected = jungle_stm::TVar::new(1);
    /// ame::run(|_| Ok(Next::unprotected(|outside| {
    ///     protected.write(outside, 2)?;
    ///     Ok(Next::done())
    /// })));
    /// ```
    ///
    /// Nor can it take that fragment's transaction along:
    ///
    /// ```compile_fail,E0277
    /// use jungle_stm::ame::{self, Next};
    /// let protected = jungle_stm::TVar::new(1);
    /// ame::run(|main| Ok(Next::unprotected(|_| {
    ///     protected.write(main, 2)?;
    ///     Ok(Next::done())
    /// })));
    /// ```
    pub fn unprotected(
        code: impl FnOnce(&Unprotected<'env, E>) -> Result<Self, E> + Send + 'env,
    ) -> Self {
        Self(Code::Unprotected(Box::new(code)))
    }

    /// Forgets what the step borrows.
    ///
    /// # Safety
    ///
    /// The result, and each step that comes from it, is dropped within `'env`.
    pub(super) unsafe fn into_step(self) -> Step<E> {
        // SAFETY: the caller's promise covers the steps that come from this one.
        let pass_on = |outcome: Outcome<'env, E>| unsafe {
            outcome.map(|next| next.into_step()).map_err(Fault::Method)
        };
        match self.0 {
            Code::Done => Step::Done,
            Code::Atomic(mut code) => {
                type Borrowing<'env, E> =
                    dyn FnMut(raw::Handle, &Spawner<E>) -> StepResult<E> + Send + 'env;
                let step: Box<Borrowing<'env, E>> = Box::new(move |handle, spawner| {
                    pass_on(code(&Fragment {
                        tx: Tx::from_handle(handle),
                        calls: Calls(spawner.clone(), PhantomData),
                    }))
                });
                // SAFETY: only the lifetime changes, for which the caller answers.
                Step::Atomic(unsafe {
                    std::mem::transmute::<Box<Borrowing<'env, E>>, core::Fragment<E>>(step)
                })
            }
            Code::Unprotected(code) => {
                type Borrowing<'env, E> = dyn FnOnce(&Spawner<E>) -> StepResult<E> + Send + 'env;
                let step: Box<Borrowing<'env, E>> = Box::new(move |spawner| {
                    pass_on(code(&Unprotected(Calls(spawner.clone(), PhantomData))))
                });
                // SAFETY: as above.
                Step::Unprotected(unsafe {
                    std::mem::transmute::<Box<Borrowing<'env, E>>, core::Unprotected<E>>(step)
                })
            }
        }
    }
}

impl<E> fmt::Debug for Next<'_, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            Code::Done => "Next::done()",
            Code::Atomic(_) => "Next::yield_to(..)",
            Code::Unprotected(_) => "Next::unprotected(..)",
        })
    }
}

struct Calls<'env, E>(Spawner<E>, Scope<'env>);

impl<'env, E: Send + 'static> Calls<'env, E> {
    /// # Safety
    ///
    /// The thread is in no transaction, or in the fragment's own, which ends with the step.
    unsafe fn spawn(&self, name: Cow<'static, str>, first: Next<'env, E>) -> Result<()> {
        // SAFETY: so the run gets the call, or it is dropped, before the current step is over.
        let step = unsafe { first.into_step() };
        self.0.spawn(Call { name, step })
    }
}

/// A running atomic fragment. It serves wherever a [`Tx`] is asked for.
///
/// [`block_until`](Tx::block_until), and any other retry, undoes the fragment and puts its call
/// aside, without a thread, until something that it has read changes.
pub struct Fragment<'env, E = Error> {
    tx: Tx,
    calls: Calls<'env, E>,
}

impl<'env, E: Send + 'static> Fragment<'env, E> {
    /// Makes an asynchronous call of the method that starts with `fragment`. It starts only if this
    /// fragment commits, and not if it was made in an inner transaction that is undone.
    ///
    /// The call may borrow from outside the run, but not from this fragment:
    ///
    /// ```compile_fail,E0373
    /// use jungle_stm::ame::{self, Next};
    /// ame::run(|main| {
    ///     let local = jungle_stm::TVar::new(1);
    ///     main.spawn(|call| local.write(call, 2).map(|()| Next::done()))?;
    ///     Ok(Next::done())
    /// });
    /// ```
    pub fn spawn(
        &self,
        fragment: impl FnMut(&Self) -> Result<Next<'env, E>, E> + Send + 'env,
    ) -> Result<()> {
        self.spawn_named("", fragment)
    }

    /// As [`spawn`](Self::spawn), with a name for errors, deadlocks and the conflict report.
    pub fn spawn_named(
        &self,
        name: impl Into<Cow<'static, str>>,
        fragment: impl FnMut(&Self) -> Result<Next<'env, E>, E> + Send + 'env,
    ) -> Result<()> {
        let (name, first) = (name.into(), Next::yield_to(fragment));
        self.tx.handle().status()?;
        // SAFETY: the handle is valid, so the thread is in this fragment's transaction.
        unsafe { self.calls.spawn(name, first) }
    }
}

impl<E> Deref for Fragment<'_, E> {
    type Target = Tx;

    fn deref(&self) -> &Tx {
        &self.tx
    }
}

/// Running unprotected code.
pub struct Unprotected<'env, E = Error>(Calls<'env, E>);

impl<'env, E: Send + 'static> Unprotected<'env, E> {
    /// Makes an asynchronous call, which may start at once. Fails inside a transaction.
    pub fn spawn(
        &self,
        fragment: impl FnMut(&Fragment<'env, E>) -> Result<Next<'env, E>, E> + Send + 'env,
    ) -> Result<()> {
        self.spawn_named("", fragment)
    }

    /// As [`spawn`](Self::spawn), with a name for errors, deadlocks and the conflict report.
    pub fn spawn_named(
        &self,
        name: impl Into<Cow<'static, str>>,
        fragment: impl FnMut(&Fragment<'env, E>) -> Result<Next<'env, E>, E> + Send + 'env,
    ) -> Result<()> {
        let (name, first) = (name.into(), Next::yield_to(fragment));
        if raw::current().is_some() {
            return Err(Error::InTransaction);
        }
        // SAFETY: the thread is in no transaction.
        unsafe { self.0.spawn(name, first) }
    }
}
