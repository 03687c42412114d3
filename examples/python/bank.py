"""Transactions beside a thread that uses none, on plain words, under three models.

Two threads move money in transactions. A third pays interest and watches the balances without any.
On an STM that isolates transactions only from each other, interest would get lost and the watcher
would see values that were never committed.
"""

import random
import sys
from concurrent.futures import ThreadPoolExecutor

import jungle_stm as stm

ACCOUNTS = 4
OPENING_BALANCE = 1_000_000
ROUNDS = 10_000
NEVER_COMMITTED = -1


def transfer(accounts: stm.WordArray, source: int, target: int) -> None:
    """Moves 1 with the calls of the C library. `@atomic` would write this loop for you."""
    while True:
        try:
            with stm.tm_start() as tx:
                balance = stm.tm_read(tx, accounts, source)
                stm.tm_write(tx, accounts, source, NEVER_COMMITTED)
                stm.tm_write(tx, accounts, target, stm.tm_read(tx, accounts, target) + 1)
                stm.tm_write(tx, accounts, source, balance - 1)
            return
        except stm.Conflict:
            continue


def move_money(accounts: stm.WordArray) -> None:
    for _ in range(ROUNDS):
        transfer(accounts, *random.sample(range(ACCOUNTS), 2))


def pay_interest(accounts: stm.WordArray) -> int:
    """Returns how often a balance was one that no transaction had committed."""
    dirty_reads = 0
    for _ in range(ROUNDS):
        account = random.randrange(ACCOUNTS)
        stm.nt_fetch_add(accounts, account, 1)
        dirty_reads += stm.nt_read(accounts, account) == NEVER_COMMITTED
    return dirty_reads


def count_anomalies() -> int:
    accounts = stm.WordArray([OPENING_BALANCE] * ACCOUNTS, signed=True)
    with ThreadPoolExecutor(3) as pool:
        movers = [pool.submit(move_money, accounts) for _ in range(2)]
        dirty_reads = pool.submit(pay_interest, accounts).result()
        for mover in movers:
            mover.result()
    lost_updates = ACCOUNTS * OPENING_BALANCE + ROUNDS - sum(accounts)
    return dirty_reads + abs(lost_updates)


def main() -> int:
    # Threads take turns in the middle of transactions.
    sys.setswitchinterval(1e-5)
    total = 0
    for model in ("sc", "rmo", "relaxed"):
        with stm.using(model=model):
            before = stm.tm_get_stats()
            anomalies = count_anomalies()
            done = stm.tm_get_stats() - before
        conflicts = done.read_conflicts + done.commit_conflicts
        print(f"{model:8} {done.commits} commits, {conflicts} conflicts, {anomalies} anomalies")
        total += anomalies
    return 1 if total else 0


if __name__ == "__main__":
    sys.exit(main())
