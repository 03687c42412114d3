"""`TMap` and `TQueue`."""

import contextlib
import gc
import random
import weakref

import pytest
from support import Thing, elsewhere, start_blocked, together

import jungle_stm as stm
from jungle_stm import TMap, TQueue, atomic


def test_a_map_behaves_as_a_dict():
    ours, model, choose = TMap({1: 1}), {1: 1}, random.Random(2)
    operations = [
        lambda m, key: m.__setitem__(key, None),
        lambda m, key: m.update({key: key, key + 1: []}),
        lambda m, key: m.setdefault(key, "default"),
        lambda m, key: m.pop(key, "missing"),
        lambda m, key: m.pop(key + 1, "missing"),
        lambda m, key: (key in m, m.get(key), len(m)),
    ]
    for _ in range(1000):
        operation, key = choose.choice(operations), choose.randrange(12)
        assert operation(ours, key) == operation(model, key)
        with contextlib.suppress(stm.Cancelled):
            stm.atomically(lambda: (ours.clear(), ours.update(lost=1), stm.cancel()))
        assert ours == model
    with pytest.raises(KeyError):
        del ours["absent"]
    with pytest.raises(TypeError):
        ours[[]] = 1


def attempts_of(body, interference):
    """How often a transaction runs if another thread interferes before its first commit."""
    attempts, written = [], stm.TVar()

    @atomic
    def run():
        attempts.append(body())
        written.value = 1
        if len(attempts) == 1:
            elsewhere(interference)

    run()
    return len(attempts)


def test_only_the_same_key_conflicts():
    # These two keys have the same hash.
    table = TMap({-1: 0, "old": 0})

    def own_keys():
        table[-1] += 1
        table["new"] = "absent" in table

    def other_keys():
        table.update({key: 0 for key in [-2, *range(200)]})
        del table["old"]

    assert attempts_of(own_keys, other_keys) == 1
    assert attempts_of(own_keys, lambda: table.update(absent=1)) == 2
    assert attempts_of(lambda: len(table), lambda: table.update(phantom=1)) == 2


def test_a_transaction_can_wait_for_an_absent_key():
    table = TMap()
    found = start_blocked(atomic(lambda: table.get("key") or stm.retry()))
    gc.collect()
    table["key"] = "here"
    assert found.result(60) == "here"


def test_tokens_moved_between_keys_are_never_lost(every_engine, busy_switching):
    table = TMap({key: key for key in range(3)})

    @atomic
    def move(source, target):
        if source in table and target not in table:
            table[target] = table.pop(source)

    def mover():
        for _ in range(1000):
            move(random.randrange(6), random.randrange(6))

    def auditor():
        for _ in range(200):
            assert sorted(table.values()) == [0, 1, 2]

    together(mover, mover, mover, auditor)
    auditor()


def test_a_map_forgets_removed_and_absent_keys():
    table, removed, absent = TMap(), Thing(), Thing()
    references = [weakref.ref(removed), weakref.ref(absent)]
    table[removed] = absent in table
    del table[removed], removed, absent
    gc.collect()
    assert [reference() for reference in references] == [None, None]


def test_containers_in_cycles_are_collected():
    table, queue = TMap(), TQueue(1)
    table["queue"] = queue
    queue.put(table)
    reference = weakref.ref(queue)
    del table, queue
    gc.collect()
    assert reference() is None


def test_a_queue_blocks_at_both_ends():
    queue = TQueue(2)
    with pytest.raises(TimeoutError):
        queue.get(timeout=0)
    queue.put(None)
    queue.put("b")
    third = start_blocked(queue.put, "c")
    assert (len(queue), queue.peek(), queue.get()) == (2, None, None)
    third.result(60)
    assert [stm.or_else(queue.get, lambda: "empty") for _ in range(3)] == ["b", "c", "empty"]
    with pytest.raises(ValueError, match="at least 1"):
        TQueue(0)


def test_putting_and_getting_do_not_conflict():
    queue = TQueue(4)
    queue.put(1)
    assert attempts_of(lambda: queue.put(2), queue.get) == 1


def test_every_item_arrives_once_and_in_order(every_engine, busy_switching):
    queue = TQueue(3)

    def producer(name):
        return lambda: [queue.put((name, number)) for number in range(300)]

    def consumer():
        return [queue.get() for _ in range(300)]

    _, _, first, second = together(producer("a"), producer("b"), consumer, consumer)
    assert sorted(first + second) == [(name, number) for name in "ab" for number in range(300)]
    for items in (first, second):
        assert sorted(items, key=lambda item: item[0]) == sorted(items)


def test_an_update_from_an_iterator_survives_a_conflict():
    numbers = stm.TMap()

    def pairs():
        yield "first", 1
        elsewhere(numbers.__setitem__, "first", 0)
        yield "second", 2

    numbers.update(pairs(), third=3)
    assert numbers == {"first": 1, "second": 2, "third": 3}


def test_a_finalizer_in_a_cycle_finds_the_contents_of_a_map():
    found = []

    class Owner:
        def __del__(self):
            found.extend([self.looked_up["key"], self.listed.snapshot()])

    owner = Owner()
    owner.itself, owner.looked_up, owner.listed = owner, stm.TMap({"key": 1}), stm.TMap()
    owner.listed["key"] = 2
    del owner
    gc.collect()
    assert found == [1, {"key": 2}]
