/* The timed loops. loops.c is compiled once for each way of choosing the model, and once for the
 * cells of the tagged engine. */
#ifndef BENCH_LOOPS_H
#define BENCH_LOOPS_H

#include "../harness/common.h"

/* 4 KB: the words and their records fit in the first-level cache together. */
enum { LOOP_WORDS = 512 };

/* A read loop returns the sum of the words. A write loop stores `value` in each and returns 0. */
typedef word loop_function(word *words, word value);

struct loops {
    loop_function *plain_read, *nt_read, *exchange, *nt_write;
    /* The distance between two variables, in words. */
    size_t stride;
};

extern const struct loops loops_runtime, loops_sc, loops_rmo, loops_cells;

#endif
