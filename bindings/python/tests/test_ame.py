"""Automatic Mutual Exclusion."""

import gc
import threading
import weakref

import pytest
from support import Thing, script, start_blocked

import jungle_stm as stm
from jungle_stm import TVar, ame


def test_fragments_exclude_each_other(every_engine, busy_switching):
    total = TVar(0)

    def add():
        total.value = sum(total.value for _ in range(5)) // 5 + 1

    def worker():
        for _ in range(30):
            yield add

    ame.run(lambda: [ame.spawn(method) for method in [worker] * 5 + [add] * 50], threads=4)
    assert total.value == 200


def test_a_generator_gets_results_and_exceptions_and_runs_unprotected():
    x, log = TVar(1), []

    def fail():
        x.value = "lost"
        ame.spawn(log.append, "never started")
        raise KeyError

    def main(argument):
        log.append((argument, (yield stm.in_transaction), stm.in_transaction()))
        with pytest.raises(KeyError):
            yield fail
        with pytest.raises(TypeError, match="as a function"):
            yield
        log.append((yield lambda: x.value))

    ame.run(main, "argument")
    assert log == [("argument", True, False), 1]


def test_blocked_calls_hold_no_thread_and_wake_in_turn():
    turn, order, table = TVar(0), TVar(()), stm.TMap()

    def take_turn(number):
        ame.block_until(turn.value == number and "go" in table)
        turn.value, order.value = number + 1, (*order.value, number)

    def main():
        yield lambda: [ame.spawn(take_turn, number) for number in reversed(range(20))]
        yield lambda: None
        gc.collect()
        yield lambda: table.update(go=True)

    ame.run(main, threads=1)
    assert order.value == tuple(range(20))


def test_unprotected_code_may_block_while_fragments_run():
    event = threading.Event()

    def main():
        yield lambda: ame.spawn(stm.on_commit, event.set)
        assert event.wait(60)

    ame.run(main, threads=1)


def test_a_deadlock_names_the_calls_unless_another_thread_will_help():
    flag = TVar(False)

    def waiter():
        ame.block_until(flag.value)

    with pytest.raises(stm.DeadlockError, match=r"waiter \(2 calls\)"):
        ame.run(lambda: [ame.spawn(waiter), ame.spawn(waiter)])
    running = start_blocked(lambda: ame.run(waiter, wait_for_outside=True))
    flag.value = True
    running.result(60)


def test_an_exception_stops_the_run_and_objects_are_released():
    box = TVar(Thing())
    reference = weakref.ref(box.value)

    def main():
        box.value = None
        ame.spawn(lambda: 1 / 0)

    with pytest.raises(ZeroDivisionError):
        ame.run(main)
    assert reference() is None


def test_misuse_is_refused():
    with pytest.raises(stm.NoMethodError, match="ame.run"):
        ame.spawn(print)
    with pytest.raises(stm.InTransactionError):
        stm.atomically(ame.run, print)
    with pytest.raises(ValueError, match="threads"):
        ame.run(print, threads=0)
    with pytest.raises(TypeError, match="generator function"):
        ame.run(lambda: (step for step in ()))


def test_ctrl_c_stops_a_run():
    done = script("""
        import os, signal
        signal.signal(signal.SIGINT, signal.default_int_handler)
        never = stm.TVar(False)

        def main():
            os.kill(os.getpid(), signal.SIGINT)
            yield lambda: stm.ame.block_until(never.value)
        try:
            stm.ame.run(main, wait_for_outside=True)
        except KeyboardInterrupt:
            print("interrupted")
    """)
    assert (done.stdout, done.stderr) == ("interrupted\n", "")
