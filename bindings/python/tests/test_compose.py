"""Blocking, choosing, cancelling, actions and irrevocability."""

import contextlib
import sys
import threading
import time

import pytest
from support import elsewhere, script, start, start_blocked, together

import jungle_stm as stm
from jungle_stm import TVar, atomic, or_else, retry


@atomic
def take(box, timeout=None):
    item, box.value = box.value, None
    if item is None:
        retry(timeout)
    return item


@pytest.mark.parametrize("transactional", [False, True])
def test_retry_sleeps_until_a_write(transactional, every_engine):
    box, unrelated = TVar(), TVar(0)
    taken = start_blocked(take, box)
    before = stm.tm_get_stats().retries
    unrelated.value = 1
    time.sleep(0.02)
    assert stm.tm_get_stats().retries == before
    if transactional:
        box.update(lambda _: "item")
    else:
        box.value = "item"
    assert (taken.result(60), box.value) == ("item", None)


def test_no_wake_up_is_lost(every_engine, busy_switching):
    there, back = TVar(), TVar()

    def echo():
        for _ in range(300):
            back.value = take(there)

    def call():
        for number in range(300):
            there.value = number
            assert take(back) == number

    together(echo, call)


def take_by_hand(box, timeout):
    with stm.tm_start():
        take(box, timeout)


@pytest.mark.parametrize("take", [take, take_by_hand])
def test_retry_times_out_and_the_next_one_gets_its_full_time(take):
    box = TVar()
    for _ in range(2):
        began = time.monotonic()
        with pytest.raises(TimeoutError):
            take(box, timeout=0.03)
        assert time.monotonic() - began >= 0.03
    with pytest.raises(stm.RetryTimeoutError):
        take(box, timeout=0)
    for bad in (-1, float("nan")):
        with pytest.raises(ValueError, match="timeout"):
            take(box, timeout=bad)


def test_retry_that_could_never_end_is_an_error():
    with pytest.raises(stm.EmptyRetryError):
        stm.atomically(retry)
    with pytest.raises(stm.NoTransactionError, match="@atomic"):
        retry()


def test_a_swallowed_retry_still_waits():
    box = TVar()

    @atomic
    def stubborn():
        with contextlib.suppress(BaseException):
            return take(box)

    taken = start_blocked(stubborn)
    box.value = 1
    assert taken.result(60) == 1


def test_tm_retry_sleeps_and_then_conflicts():
    words = stm.WordArray(1)

    def wait():
        with pytest.raises(stm.Conflict), stm.tm_start() as tx:
            tx.read(words, 0)
            stm.tm_retry(tx)

    waiting = start(wait)
    while not waiting.done():
        stm.nt_fetch_add(words, 0, 1)
        time.sleep(0.005)
    waiting.result()


def test_or_else_discards_an_alternative_and_waits_for_all(every_engine):
    boxes, scribble = [TVar(), TVar(), TVar()], TVar(0)

    def first():
        scribble.value = 1
        return take(boxes[0])

    def choose():
        return or_else(first, lambda: take(boxes[1]), lambda: take(boxes[2]))

    for index in (2, 1, 0):
        assert scribble.value == 0
        chosen = start_blocked(choose)
        boxes[index].value = index
        assert chosen.result(60) == index
    assert or_else(lambda: or_else(retry, retry), lambda: "last") == "last"
    with pytest.raises(ZeroDivisionError):
        or_else(lambda: 1 / 0, lambda: "not reached")


def test_cancel_carries_a_value_and_cannot_be_swallowed():
    x = TVar(0)

    @atomic
    def body():
        x.value = 1
        with contextlib.suppress(Exception):
            stm.cancel(("no", "funds"))

    with pytest.raises(stm.Cancelled) as caught:
        body()
    assert (caught.value.value, x.value) == (("no", "funds"), 0)


def test_actions_follow_the_outcome_of_their_level():
    log = []

    def note(name):
        stm.on_commit(lambda: log.append(f"commit {name} {stm.in_transaction()}"))
        stm.on_abort(lambda: log.append(f"abort {name}"))

    @atomic
    def inner():
        note("b")
        note("c")
        stm.cancel()

    @atomic
    def outer():
        note("a")
        with contextlib.suppress(stm.Cancelled):
            inner()
        stm.atomically(note, "d")
        log.append("end")

    outer()
    assert log == ["abort c", "abort b", "end", "commit a False", "commit d False"]


def test_a_failing_action_is_reported_and_stops_no_other(monkeypatch):
    log = []
    monkeypatch.setattr(sys, "unraisablehook", lambda report: log.append(report.exc_type))

    @atomic
    def body():
        stm.on_commit(lambda: 1 / 0)
        stm.on_commit(lambda: log.append("next"))
        return "result"

    assert (body(), log) == ("result", [ZeroDivisionError, "next"])


def test_a_writer_waits_for_an_irrevocable_transaction_without_the_gil(every_engine):
    x, is_about_to_write, runs = TVar(0), threading.Event(), []

    def write():
        is_about_to_write.set()
        x.value = 10

    @atomic
    def body():
        stm.irrevocable()
        runs.append(start(write))
        is_about_to_write.wait()
        time.sleep(0.05)
        x.value += 1
        return x.value, runs[0].done()

    assert body() == (1, False)
    assert (runs[0].result(60), len(runs), x.value) == (None, 1, 10)


def test_an_irrevocable_transaction_cannot_retry_but_can_abort():
    x = TVar()

    @atomic
    def body():
        stm.irrevocable()
        x.value = None
        take(x)

    with pytest.raises(stm.IrrevocableError):
        body()
    elsewhere(setattr, x, "value", 1)


def test_ctrl_c_interrupts_a_blocked_transaction_and_handlers_may_wake_it():
    done = script("""
        import os, signal, threading, time
        box = stm.TVar()

        def send(number):
            while stm.tm_get_stats().retries == before:
                time.sleep(0.001)
            os.kill(os.getpid(), number)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGUSR1, lambda *_: setattr(box, "value", "woken"))
        for number in (signal.SIGINT, signal.SIGUSR1):
            before = stm.tm_get_stats().retries
            try:
                threading.Thread(target=send, args=[number]).start()
                print(stm.atomically(lambda: box.value or stm.retry()))
            except KeyboardInterrupt:
                print("interrupted", stm.in_transaction())
    """)
    assert done.stdout == "interrupted False\nwoken\n"


def test_a_thread_that_releases_the_gil_only_while_irrevocable_starves_nobody(every_engine):
    x, stop = TVar(0), threading.Event()

    @atomic
    def hog():
        stm.irrevocable()
        time.sleep(0.001)
        x.value += 1

    hogging = start(lambda: [hog() for _ in iter(stop.is_set, True)])
    try:
        for _ in range(3):
            time.sleep(0.005)
            elsewhere(x.update, abs)
    finally:
        stop.set()
    hogging.result(60)
