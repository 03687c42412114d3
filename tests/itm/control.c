/* Restarts, cancels, nesting, actions and irrevocable mode. */
#include "check.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { ACCOUNTS = 16 };

long a, b, c, accounts[ACCOUNTS];

SAFE static long total(void) {
    long sum = 0;
    for (int i = 0; i < ACCOUNTS; i++)
        sum += accounts[i];
    return sum;
}

static void transfer(int id) {
    (void)id;
    for (int i = 0; i < rounds; i++) {
        unsigned from = random_below(ACCOUNTS), to = random_below(ACCOUNTS);
        __transaction_atomic {
            CHECK_EQ(total(), 0);
            accounts[from]--;
            maybe_yield();
            if (i % 5 == 0)
                __transaction_cancel;
            accounts[to]++, c++;
            maybe_yield();
        }
    }
}

TEST(transfers_keep_the_total, LIBITM | THREADS) {
    run_threads(transfer);
    CHECK_EQ(c, thread_count * rounds / 5 * 4);
    for (int i = 0; i < ACCOUNTS; i++)
        printf("%ld\n", accounts[i]);
}

TEST(an_inner_cancel_keeps_the_outer_writes, 0) {
    __transaction_atomic {
        a++;
        __transaction_atomic {
            b++;
            a += 5;
            if (b)
                __transaction_cancel;
        }
    }
    CHECK(a == 1 && b == 0);
}

SAFE static void merged(void) {
    __transaction_atomic { c++; }
}

SAFE static void descend(int depth) {
    __transaction_atomic {
        a++;
        merged();
        if (depth < 40)
            descend(depth + 1);
        if (depth == 25)
            __transaction_cancel;
    }
}

static void nest(int id) {
    (void)id;
    for (int i = 0; i < rounds / 10; i++) {
        __transaction_atomic {
            descend(0);
            maybe_yield();
            CHECK(a == c && a % 25 == 0);
        }
    }
}

TEST(deep_nesting_cancels_one_level, THREADS) {
    run_threads(nest);
    CHECK_EQ(a, 25 * thread_count * (rounds / 10));
}

__attribute__((transaction_may_cancel_outer, noinline)) static void cancel_outer(void) {
    __transaction_atomic {
        b++;
        if (yes)
            __transaction_cancel [[outer]];
    }
}

TEST(an_outer_cancel_undoes_every_level, LIBITM) {
    __transaction_atomic [[outer]] {
        a++;
        cancel_outer();
        c++;
    }
    CHECK(a == 0 && b == 0 && c == 0 && _ITM_inTransaction() == OUTSIDE);
}

TEST(a_conflict_in_an_inner_level_restarts_the_outermost, OVERLAP) {
    long outer_runs = 0;
    __transaction_atomic {
        a++;
        count(&outer_runs);
        __transaction_atomic {
            b = contested;
            interfere(2);
            c = accounts[0] + 1;
            if (!yes)
                __transaction_cancel;
        }
    }
    CHECK(a == 1 && b == 2 && c == 1 && outer_runs == 3);
}

/* More live values than there are registers, which a restart has to bring back. */
TEST(a_restart_restores_registers_and_locals, OVERLAP) {
    long v0 = yes, v1 = v0 * 3, v2 = v1 * 3, v3 = v2 * 3, v4 = v3 * 3, v5 = v4 * 3, v6 = v5 * 3;
    long table[8] = {0};
    double real = yes;
    __transaction_atomic {
        long seen = contested;
        v0 += seen, v1 += v0, v2 += v1, v3 += v2, v4 += v3, v5 += v4, v6 += v5, real += 0.5;
        table[seen % 2 + yes]++;
        interfere(3);
        a = seen;
    }
    CHECK(attempts == 4 && v0 == 4 && v1 == 7 && v2 == 16 && v3 == 43 && v4 == 124 && v5 == 367);
    CHECK(v6 == 1096 && real == 1.5 && table[1] == 0 && table[2] == 1);
}

static char trace[32];

static void note(void *text) {
    strcat(trace, text);
}

static void note_and_transact(void *text) {
    note(text);
    CHECK_EQ(_ITM_inTransaction(), OUTSIDE);
    __transaction_atomic { c++; }
}

PURE static void on_end(const char *commit, const char *undo) {
    _ITM_addUserCommitAction(note, NO_TRANSACTION_ID, (void *)commit);
    _ITM_addUserUndoAction(note, (void *)undo);
}

TEST(actions_run_in_order, LIBITM) {
    for (int cancels = 0; cancels < 2; cancels++) {
        __transaction_atomic {
            a++;
            on_end("A", "a");
            on_end("B", "b");
            if (cancels)
                __transaction_cancel;
        }
    }
    CHECK_EQ(strcmp(trace, "ABba"), 0);
}

TEST(actions_follow_their_level_and_attempt, OVERLAP) {
    __transaction_atomic {
        a = contested;
        _ITM_addUserCommitAction(note_and_transact, NO_TRANSACTION_ID, "A");
        _ITM_addUserUndoAction(note_and_transact, "a");
        __transaction_atomic {
            b++;
            on_end("B", "b");
            if (yes)
                __transaction_cancel;
        }
        on_end("C", "c");
        interfere(1);
    }
    CHECK(strcmp(trace, "bcabAC") == 0 && a == 1 && b == 0 && c == 2);
}

int _ITM_versionCompatible(int version);
const char *_ITM_libraryVersion(void);
ABI void _ITM_dropReferences(void *start, size_t length);
void _ITM_error(const void *location, int code);

TEST(queries, 0) {
    uint64_t first, again, second;
    __transaction_atomic {
        a++;
        first = _ITM_getTransactionId(), again = _ITM_getTransactionId();
        CHECK(_ITM_inTransaction() != OUTSIDE);
    }
    __transaction_atomic { a++, second = _ITM_getTransactionId(); }
    CHECK(first == again && first != second && second != NO_TRANSACTION_ID);
    CHECK(_ITM_getTransactionId() == NO_TRANSACTION_ID && _ITM_inTransaction() == OUTSIDE);
    CHECK(_ITM_versionCompatible(90) && !_ITM_versionCompatible(89));
}

TEST(the_runtime_is_jungle, 0) {
    CHECK(strstr(_ITM_libraryVersion(), "Jungle"));
    __transaction_atomic {
        a++;
        _ITM_dropReferences(&a, sizeof a);
        CHECK_EQ(_ITM_inTransaction(), RETRYABLE);
    }
    CHECK_EQ(a, 1);
}

UNSAFE static void unsafe_step(void) {
    CHECK(_ITM_inTransaction() == IRREVOCABLE && a == b + 1);
    maybe_yield();
    b++;
}

static void (*volatile unknown_step)(void) = unsafe_step;

static void mix_modes(int id) {
    void (*step)(void) = unknown_step;
    for (int i = id; i < id + rounds; i++) {
        if (i % 8 == 0) {
            __transaction_relaxed { a++, unsafe_step(); }
        } else if (i % 8 == 1) {
            __transaction_relaxed { a++, step(); }
        } else {
            __transaction_relaxed {
                CHECK_EQ(a, b);
                a++;
                if (i % 8 == 2)
                    unsafe_step();
                else
                    b++;
                maybe_yield();
                CHECK_EQ(a, b);
            }
        }
    }
}

TEST(irrevocable_transactions_run_once_and_alone, LIBITM | THREADS) {
    run_threads(mix_modes);
    CHECK(a == thread_count * rounds && a == b);
}

TEST(a_cancel_inside_an_irrevocable_transaction, 0) {
    __transaction_relaxed {
        a++;
        unsafe_step();
        descend(24);
    }
    CHECK(a == 2 && b == 1 && c == 1);
}

TEST(action_outside, FATAL) {
    on_end("A", "a");
}

TEST(reported_error, FATAL) {
    _ITM_error(NULL, 17);
}

ABI void go_irrevocable(int mode) __asm__("_ITM_changeTransactionMode");

TEST(cancel_when_irrevocable, FATAL) {
    __transaction_atomic {
        c++;
        go_irrevocable(0);
        if (yes)
            __transaction_cancel;
    }
}

UNSAFE static void do_nothing_unsafely(void) {}

SAFE static void increment(long *word) {
    ++*word;
}

/* GCC instruments neither block, since the outer one is irrevocable from its start. */
TEST(cancel_without_instrumentation, FATAL) {
    __transaction_relaxed {
        do_nothing_unsafely();
        __transaction_atomic {
            increment(&a);
            if (yes)
                __transaction_cancel;
        }
    }
}
