/* The workloads on arrays of words: bank, hot and bulk. */
#ifndef BENCH_ARRAYS_H
#define BENCH_ARRAYS_H

#include <stdbool.h>

#include "accounts.h"

/* bank: moves 1 between two of 4,096 words. */

enum { BANK_ACCOUNTS = 4096 };
static word bank[BANK_ACCOUNTS] CACHE_ALIGNED;

static word bank_set_up(void) {
    return accounts_open(bank, BANK_ACCOUNTS);
}

static word bank_operate(uint64_t random) {
    return accounts_transfer(bank, random % BANK_ACCOUNTS, (random >> 32) % BANK_ACCOUNTS);
}

static const char *bank_check(word ledger) {
    return accounts_check(bank, BANK_ACCOUNTS, ledger);
}

/* hot: increments one shared word. */

static struct CACHE_ALIGNED {
    word count;
} hot;

static word hot_set_up(void) {
    return hot.count;
}

TX_FUNCTION hot_increment(TX_PARAMETER) {
    WRITE(hot.count, READ(hot.count) + 1);
    return 1;
}

static word hot_operate(uint64_t random) {
    (void)random;
    word added;
    TX_RUN(added, hot_increment(tx));
    return added;
}

static const char *hot_check(word ledger) {
    return hot.count == ledger ? NULL : "the counter is not the number of increments";
}

/* bulk: swaps 32 random pairs among 65,536 words. */

enum { BULK_WORDS = 65536, BULK_SWAPS = 32 };
static word bulk[BULK_WORDS] CACHE_ALIGNED;

static word bulk_set_up(void) {
    for (size_t i = 0; i < BULK_WORDS; i++)
        bulk[i] = i;
    return 0;
}

TX_FUNCTION bulk_swap(TX_PARAMETER, uint64_t random) {
    for (int swap = 0; swap < BULK_SWAPS; swap++) {
        /* A linear congruential step, kept in a register so that a retry swaps the same pairs. */
        random = random * UINT64_C(6364136223846793005) + 1;
        size_t first = (random >> 48) % BULK_WORDS;
        size_t second = (random >> 32) % BULK_WORDS;
        word first_value = READ(bulk[first]);
        word second_value = READ(bulk[second]);
        WRITE(bulk[first], second_value);
        WRITE(bulk[second], first_value);
    }
    return 0;
}

static word bulk_operate(uint64_t random) {
    word result;
    TX_RUN(result, bulk_swap(tx, random));
    return result;
}

static const char *bulk_check(word ledger) {
    (void)ledger;
    static bool seen[BULK_WORDS];
    size_t moved = 0;
    for (size_t i = 0; i < BULK_WORDS; i++) {
        if (bulk[i] >= BULK_WORDS || seen[bulk[i]])
            return "the words are no longer a permutation";
        seen[bulk[i]] = true;
        moved += bulk[i] != i;
    }
    return moved ? NULL : "no word has moved";
}

#endif
