"""Figure 1 of "Transactions in the Jungle" (Guerraoui, Henzinger, Kapalka and Singh, 2010).

    thread 1                      thread 2
    atomic { x = 1; y = 1 }       r1 = x; r2 = y

Can thread 2, which uses no transaction, see r1 == 1 and r2 == 0? It depends on the memory model.
"""

import jungle_stm as stm

MODELS = ("sc", "tso", "rmo")

PROGRAM = """
thread p1 { atomic { write x 1; write y 1 } }
thread p2 { r1 = read x; r2 = read y }
exists r1 == 1 and r2 == 0
"""

HALF_A_COMMIT = """
p1 start
p1 write x 1
p1 write y 1
p2 read x 1
p2 read y 0
p1 commit
"""


def step_by_hand(model: str) -> None:
    x, y = stm.TVar(0, name="x"), stm.TVar(0, name="y")
    with stm.using(model=model), stm.record() as history:
        writer = stm.stepped()
        writer.set(x, 1)
        writer.set(y, 1)
        before = x.value, y.value
        writer.commit()
        after = x.value, y.value
    verdict = stm.check(history, model)
    print(f"  {model:4} {before} before the commit, {after} after it: {verdict.outcome}")
    assert (before, after, verdict.outcome) == ((0, 0), (1, 1), "holds")


def main() -> None:
    print("1. Stepped by hand, the commit is one step, and no model shows a buffered write.")
    for model in MODELS:
        step_by_hand(model)

    print("\n2. May the two reads fall inside the commit, and see half of it?")
    for model in MODELS:
        print(f"  {model:4} {'yes' if stm.check(HALF_A_COMMIT, model) else 'no'}")
    print(f"\n{stm.check(HALF_A_COMMIT, 'sc')}")

    print("\n3. Does the real engine ever do that? Every interleaving of its steps is tried.")
    for model in MODELS:
        findings = stm.litmus(PROGRAM, model)
        print(f"  {model:4} {'yes' if findings.reaches_condition else 'no'}")
        assert findings
        assert findings.reaches_condition == (model == "rmo")

    print("\nUnder rmo the reads may be reordered anyway, so they are plain loads with no barrier.")


if __name__ == "__main__":
    main()
