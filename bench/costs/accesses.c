/* Times nt_read against a plain load, or nt_write against an atomic exchange. The two take turns in
 * short slices of one process, so a change in the machine's speed falls on both. */
#define _GNU_SOURCE
#include <jungle_stm.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "loops.h"
#include "neighbour.h"

enum { SLICES = 15, PASSES_PER_CLOCK_READING = 64 };
/* The distance between two threads' words, in words: 1 MB. */
enum { THREAD_STRIDE = 1 << 17 };

struct CACHE_ALIGNED timer {
    unsigned index;
    word *words;
    pthread_t thread;
    double baseline_ns[SLICES], jungle_ns[SLICES];
};

static const struct loops *loops;
static loop_function *baseline_loop, *jungle_loop;
static bool writing;
static uint64_t slice_ns;
static pthread_barrier_t slice_start;

/* Returns the nanoseconds that one access took. All threads run the same loop at the same time. */
static double time_slice(loop_function *loop, word *words) {
    word value = words[0], sum = 0;
    uint64_t passes = 0, elapsed;
    pthread_barrier_wait(&slice_start);
    uint64_t start = bench_now_ns();
    do {
        for (int pass = 0; pass < PASSES_PER_CLOCK_READING; pass++) {
            value += writing;
            sum += loop(words, value);
        }
        passes += PASSES_PER_CLOCK_READING;
        elapsed = bench_now_ns() - start;
    } while (elapsed < slice_ns);

    if (!writing && sum != passes * LOOP_WORDS * value)
        bench_fail("a read returned the wrong value");
    for (size_t i = 0; i < LOOP_WORDS; i++) {
        if (words[i * loops->stride] != value)
            bench_fail("a write was lost");
    }
    return (double)elapsed / (double)(passes * LOOP_WORDS);
}

static void *time_slices(void *argument) {
    struct timer *self = argument;
    bench_spread(self->index);
    /* Written through Jungle, so that a read barrier finds real records to check. */
    loops->nt_write(self->words, 1);
    if (self->words[0] != 1)
        bench_fail("nt_write: %s", tm_strerror(tm_last_error()));
    time_slice(jungle_loop, self->words);
    for (int slice = 0; slice < SLICES; slice++) {
        self->baseline_ns[slice] = time_slice(baseline_loop, self->words);
        self->jungle_ns[slice] = time_slice(jungle_loop, self->words);
    }
    return NULL;
}

static void print_slices(const double *slices, bool first) {
    for (int slice = 0; slice < SLICES; slice++)
        printf("%s%.5f", first && slice == 0 ? "" : ", ", slices[slice]);
}

static void usage(const char *program) {
    fprintf(stderr, "usage: %s read|write runtime|sc|rmo|cells THREADS SECONDS nothing|commits\n",
            program);
    exit(2);
}

static const struct loops *loops_named(const char *name) {
    if (strcmp(name, "runtime") == 0)
        return &loops_runtime;
    if (strcmp(name, "sc") == 0)
        return &loops_sc;
    if (strcmp(name, "cells") == 0)
        return &loops_cells;
    return strcmp(name, "rmo") == 0 ? &loops_rmo : NULL;
}

int main(int argc, char **argv) {
    if (argc != 6)
        usage(argv[0]);
    loops = loops_named(argv[2]);
    writing = strcmp(argv[1], "write") == 0;
    bool has_neighbour = strcmp(argv[5], "commits") == 0;
    if (!loops || (!writing && strcmp(argv[1], "read") != 0) ||
        (!has_neighbour && strcmp(argv[5], "nothing") != 0))
        usage(argv[0]);
    baseline_loop = writing ? loops->exchange : loops->plain_read;
    jungle_loop = writing ? loops->nt_write : loops->nt_read;
    unsigned threads = bench_parse_threads(argv[3]);
    slice_ns = (uint64_t)(bench_parse_seconds(argv[4]) * 1e9 / (2 * SLICES));

    struct timer *timers = bench_allocate(threads * sizeof *timers);
    word *words = bench_allocate(threads * THREAD_STRIDE * sizeof *words);
    pthread_barrier_init(&slice_start, NULL, threads);
    if (has_neighbour)
        neighbour_start(threads);
    for (unsigned i = 0; i < threads; i++) {
        timers[i].index = i;
        timers[i].words = words + (size_t)i * THREAD_STRIDE;
        timers[i].thread = bench_spawn(time_slices, &timers[i]);
    }
    for (unsigned i = 0; i < threads; i++)
        pthread_join(timers[i].thread, NULL);
    if (has_neighbour)
        neighbour_stop();

    printf("{\"baseline_ns\": [");
    for (unsigned i = 0; i < threads; i++)
        print_slices(timers[i].baseline_ns, i == 0);
    printf("], \"jungle_ns\": [");
    for (unsigned i = 0; i < threads; i++)
        print_slices(timers[i].jungle_ns, i == 0);
    printf("]}\n");
    return 0;
}
