//! The runtime of Automatic Mutual Exclusion.

use crate::support::{Ledger, eventually, get, set, waits_of};
use jungle_stm::ame::{self, Fragment, Next, RunError, Runtime};
use jungle_stm::{Abort, Error, Result, TQueue, TVar, atomically, embed};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Barrier;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

fn increment<'env>(call: &Fragment<'env>, counter: &TVar<u32>) -> Result<Next<'env>> {
    counter.modify(call, |count| count + 1)?;
    Ok(Next::done())
}

#[test]
fn a_call_starts_once_and_only_if_its_creator_commits() {
    let (gate, calls) = (&TVar::new(false), &TVar::new(0));
    let attempts = &AtomicU32::new(0);
    let result = Runtime::new().threads(1).run(|main| {
        main.spawn(|creator| {
            attempts.fetch_add(1, SeqCst);
            creator.spawn(|call| increment(call, calls))?;
            let undone = |tx: &_| {
                creator.spawn(|_| panic!("made in an alternative that was undone"))?;
                jungle_stm::Tx::retry(tx)
            };
            creator.or_else(undone, |_| Ok(()))?;
            creator.block_until(gate.read(creator)?)?;
            Ok(Next::done())
        })?;
        main.spawn(|call| gate.write(call, true).map(|()| Next::done()))?;
        Ok(Next::done())
    });
    assert_eq!((result, attempts.load(SeqCst), get(calls)), (Ok(()), 2, 1));
}

#[test]
fn blocked_calls_hold_no_thread() {
    let turns: &Vec<_> = &(0..=2000).map(|turn| TVar::new(turn == 0)).collect();
    let result = Runtime::new().threads(1).run(|main| {
        for pair in turns.windows(2).rev() {
            main.spawn(|call| {
                call.block_until(pair[0].read(call)?)?;
                pair[1].write(call, true).map(|()| Next::done())
            })?;
        }
        Ok(Next::done())
    });
    assert_eq!((result, get(&turns[2000])), (Ok(()), true));
}

#[test]
fn no_wake_up_is_lost_between_methods_that_yield() {
    fn produce<'env>(queue: &'env TQueue<u32>, left: u32) -> Next<'env> {
        Next::yield_to(move |call| match left {
            0 => Ok(Next::done()),
            _ => queue.push(call, left).map(|()| produce(queue, left - 1)),
        })
    }
    fn consume<'env>(queue: &'env TQueue<u32>, sum: &'env TVar<u32>, left: u32) -> Next<'env> {
        Next::yield_to(move |call| {
            let value = queue.pop(call)?;
            sum.modify(call, |sum| sum + value)?;
            Ok(match left {
                1 => Next::done(),
                _ => consume(queue, sum, left - 1),
            })
        })
    }
    let (queue, sum) = (&TQueue::new(1), &TVar::new(0));
    let result = Runtime::new().threads(4).run(|main| {
        for _ in 0..2 {
            main.spawn(|_| Ok(produce(queue, 1000)))?;
            main.spawn(|_| Ok(consume(queue, sum, 1000)))?;
        }
        Ok(Next::done())
    });
    assert_eq!((result, get(sum)), (Ok(()), 1000 * 1001));
}

/// The abort action runs after the wait has begun, and before the call is put aside.
#[test]
fn a_change_just_before_a_call_is_put_aside_wakes_it() {
    let flag = TVar::new(false);
    let result = ame::run(|main| {
        if !flag.read(main)? {
            let flag = flag.clone();
            main.on_abort(move || {
                let outer = jungle_stm::Tx::from_handle(jungle_stm::raw::current().unwrap());
                outer.on_abort(move || set(&flag, true)).unwrap();
            })?;
            main.retry()?
        }
        Ok(Next::done())
    });
    assert_eq!(result, Ok(()));
}

#[test]
fn unprotected_code_may_block_and_make_calls() {
    let (barrier, calls) = (&Barrier::new(8), &TVar::new(0));
    let result = Runtime::new().threads(1).run(|main| {
        for _ in 0..8 {
            main.spawn(|_| {
                Ok(Next::unprotected(|outside| {
                    barrier.wait();
                    let nested = atomically(|_| outside.spawn(|_| Ok(Next::done())));
                    assert_eq!(nested, Err(Error::InTransaction));
                    outside.spawn(|call| increment(call, calls))?;
                    Ok(Next::yield_to(|call| increment(call, calls)))
                }))
            })?;
        }
        Ok(Next::done())
    });
    assert_eq!((result, get(calls)), (Ok(()), 16));
}

#[test]
fn unprotected_code_keeps_to_its_limit() {
    let inside = &AtomicU32::new(0);
    let alone = move |_: &_| {
        assert_eq!(inside.fetch_add(1, SeqCst), 0);
        std::thread::sleep(Duration::from_millis(1));
        inside.fetch_sub(1, SeqCst);
        Ok(Next::done())
    };
    let result = Runtime::new().unprotected_threads(1).run(|main| {
        (0..20).try_for_each(|_| main.spawn(move |_| Ok(Next::unprotected(alone))))?;
        Ok(Next::done())
    });
    assert_eq!(result, Ok(()));
}

#[test]
fn a_deadlock_names_the_blocked_calls_and_keeps_earlier_fragments() {
    let (never, steps) = (&TVar::new(false), &TVar::new(0));
    let result = ame::run(|main| {
        for name in ["reader", "two\nlines", "reader", ""] {
            main.spawn_named(name, |call| {
                _ = increment(call, steps)?;
                Ok(Next::yield_to(|call| {
                    _ = increment(call, steps)?;
                    call.block_until(never.read(call)?).map(|()| Next::done())
                }))
            })?;
        }
        Ok(Next::done())
    });
    let Err(RunError::Deadlock(deadlock)) = result else {
        panic!("{result:?}")
    };
    assert_eq!(deadlock.blocked, ["", "reader", "reader", "two\nlines"]);
    let text = deadlock.to_string();
    assert!(text.contains("(unnamed), reader (2 calls), two\\nlines;"));
    assert_eq!(get(steps), 4);
}

#[test]
fn a_thread_outside_the_run_can_wake_a_call() {
    let flag = TVar::new(false);
    let result = std::thread::scope(|scope| {
        scope.spawn(|| {
            eventually("the call waits", || waits_of("woken from outside") == 1);
            set(&flag, true);
        });
        Runtime::new().wait_for_outside(true).run(|main| {
            main.set_name("woken from outside")?;
            main.block_until(flag.read(main)?).map(|()| Next::done())
        })
    });
    assert_eq!(result, Ok(()));
}

#[test]
fn a_timeout_belongs_to_its_call_and_outlasts_wake_ups() {
    fn tick<'env>(clock: &'env TVar<u32>) -> Next<'env> {
        Next::yield_to(move |call| increment(call, clock).map(|_| tick(clock)))
    }
    for is_woken_all_the_time in [false, true] {
        let clock = &TVar::new(0);
        let result = Runtime::new().threads(1).run(|main| {
            main.spawn_named("impatient", |call| {
                clock.read(call)?;
                call.retry_for(Duration::from_millis(20))
            })?;
            Ok(match is_woken_all_the_time {
                true => tick(clock),
                false => Next::done(),
            })
        });
        let (name, error) = ("impatient".into(), Error::Timeout);
        assert_eq!(result, Err(RunError::Transaction { name, error }));
    }
}

#[test]
fn an_error_or_a_panic_aborts_its_fragment_and_reaches_the_caller() {
    for panics in [false, true] {
        let (ledger, never, written) = (Ledger::default(), &TVar::new(false), &TVar::new(0));
        let program = || {
            Runtime::new().threads(1).try_run(|main| {
                let held = ledger.value(1);
                main.spawn(move |call| {
                    call.block_until(never.read(call)? && held.number == 1)?;
                    Ok(Next::done())
                })?;
                main.spawn_named("failing", |call| {
                    written.write(call, 1)?;
                    call.spawn(|_| unreachable!("its creator did not commit"))?;
                    assert!(!panics, "in a method");
                    call.abort(42)
                })?;
                Ok(Next::done())
            })
        };
        match catch_unwind(AssertUnwindSafe(program)) {
            Err(panic) => assert!(panics && panic.downcast_ref() == Some(&"in a method")),
            Ok(result) => {
                let (name, error) = ("failing".into(), Abort::Value(42));
                assert_eq!(result, Err(RunError::Method { name, error }));
                assert!(!panics);
            }
        }
        assert_eq!((get(written), ledger.alive()), (0, 0));
    }
}

#[test]
fn misuse_is_an_error() {
    let nested = atomically(|_| Ok(ame::run(|_| Ok(Next::done()))));
    assert_eq!(nested, Ok(Err(RunError::NotStarted(Error::InTransaction))));
    let failure = |error| {
        let name = "main".into();
        Err(RunError::Transaction { name, error })
    };
    assert_eq!(ame::run(|main| main.retry()), failure(Error::EmptyRetry));
    let left_open = |_: &_| jungle_stm::raw::start().map(|_| Next::done());
    let in_fragment = ame::run(|_| left_open(&()));
    assert_eq!(in_fragment, failure(Error::InnerOpen));
    let in_unprotected = ame::run(|_| Ok(Next::unprotected(|_| left_open(&()))));
    assert_eq!(in_unprotected, failure(Error::InnerOpen));
}

#[test]
fn a_host_wraps_the_workers_and_can_interrupt() {
    use embed::ame::{Call, Host, Options, Step};
    struct Interpreter(AtomicU32);
    impl Host<&'static str> for Interpreter {
        const POLLS: bool = true;

        fn poll(&self) -> Result<(), &'static str> {
            (waits_of("interrupted") == 0).then_some(()).ok_or("signal")
        }

        fn around_worker(&self, work: &mut dyn FnMut()) {
            work();
            self.0.fetch_add(1, SeqCst);
        }
    }
    let (host, never) = (Interpreter(AtomicU32::new(0)), TVar::new(false));
    let step = Step::Atomic(Box::new(move |handle, _| {
        let tx = jungle_stm::Tx::from_handle(handle);
        tx.block_until(never.read(&tx)?)?;
        Ok(Step::Done)
    }));
    let options = Options {
        wait_for_outside: true,
        ..Options::default()
    };
    let name = "interrupted".into();
    let result = embed::ame::run(options, &host, Call { name, step });
    assert_eq!(result, Err(RunError::Interrupted("signal")));
    assert_eq!(host.0.into_inner(), 1);
}
