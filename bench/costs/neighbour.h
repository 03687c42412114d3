/* A thread that commits to a word of its own, back to back, beside what is being measured. */
#ifndef BENCH_NEIGHBOUR_H
#define BENCH_NEIGHBOUR_H

#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>

#include "../workloads/backend.h"

/* Its atomics are relaxed: they publish nothing. */
static struct CACHE_ALIGNED {
    word commits;
    atomic_bool has_started, must_stop;
    unsigned index;
    pthread_t thread;
} neighbour;

TX_FUNCTION neighbour_increment(TX_PARAMETER) {
    WRITE(neighbour.commits, READ(neighbour.commits) + 1);
    return 1;
}

static void *neighbour_run(void *unused) {
    word commits = 0, added;
    bench_spread(neighbour.index);
    while (!atomic_load_explicit(&neighbour.must_stop, memory_order_relaxed)) {
        TX_RUN(added, neighbour_increment(tx));
        commits += added;
        atomic_store_explicit(&neighbour.has_started, true, memory_order_relaxed);
    }
    if (neighbour.commits != commits)
        bench_fail("a commit of the neighbour was lost");
    return unused;
}

/* Returns once the thread, which is the process's `index`th, has committed. */
static void neighbour_start(unsigned index) {
    neighbour.index = index;
    neighbour.thread = bench_spawn(neighbour_run, NULL);
    while (!atomic_load_explicit(&neighbour.has_started, memory_order_relaxed))
        sched_yield();
}

static void neighbour_stop(void) {
    atomic_store_explicit(&neighbour.must_stop, true, memory_order_relaxed);
    pthread_join(neighbour.thread, NULL);
}

#endif
