"""What a type checker must infer, and what it must refuse. mypy checks this; nothing runs it."""

from typing_extensions import assert_type

from jungle_stm import TMap, TQueue, TVar, Verdict, WordArray, atomic, check, or_else


@atomic
def add(variable: TVar[int], amount: int) -> int:
    variable.value += amount
    return variable.value


@atomic(name="front")
def front(queue: TQueue[str]) -> str:
    return queue.peek()


assert_type(add(TVar(1), 2), int)
assert_type(or_else(lambda: front(TQueue(1)), lambda: "none"), str)
assert_type(TMap({"a": 1.0})["a"], float)
assert_type(memoryview(WordArray(1))[0], int)
assert_type(check("", "sc"), Verdict)

add(TVar(1), "two")  # type: ignore[arg-type]
TVar(1).value = "one"  # type: ignore[assignment]
