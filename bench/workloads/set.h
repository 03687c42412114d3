/* What the three sets share. An operation looks a key up or toggles it. A set starts with a random
 * half of its keys, which is also where toggling keeps it. The ledger sums the keys' weights. */
#ifndef BENCH_SET_H
#define BENCH_SET_H

#include <stdbool.h>
#include <stdlib.h>

#include "backend.h"

enum { SET_REMOVED, SET_INSERTED };

static inline word set_weight(word key) {
    return (key + 1) * (key + 1);
}

static inline word set_ledger_entry(word key, word toggled) {
    return toggled == SET_INSERTED ? set_weight(key) : -set_weight(key);
}

static inline bool set_is_update(uint64_t random, unsigned percent) {
    return (random >> 32) < (UINT64_C(1) << 32) * percent / 100;
}

/* Keeps the compiler from dropping a look-up whose answer nothing uses. */
static inline word set_looked_up(word found) {
    __asm__ volatile("" : : "r"(found));
    return 0;
}

/* Inserts half of the keys in random order, so that nodes are as scattered as after a long run. */
static word set_fill(size_t key_count, word (*toggle)(word key)) {
    word *keys = (word *)bench_allocate(key_count * sizeof *keys);
    for (size_t i = 0; i < key_count; i++)
        keys[i] = i;
    uint64_t random = 0;
    word ledger = 0;
    for (size_t left = key_count; left > key_count / 2; left--) {
        size_t chosen = bench_random(&random) % left;
        ledger += toggle(keys[chosen]);
        keys[chosen] = keys[left - 1];
    }
    free(keys);
    return ledger;
}

static const char *set_check_weight(word weight, word ledger) {
    return weight == ledger ? NULL : "the keys do not match the insertions and removals";
}

#endif
