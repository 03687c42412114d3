/* Runs one workload on several threads for a while. Every back end links the same object file. */
#ifndef BENCH_HARNESS_H
#define BENCH_HARNESS_H

#include "common.h"

#ifdef __cplusplus
extern "C" {
#endif

struct workload {
    const char *name;
    /* Builds the data on the first worker, before the others start. Returns a ledger entry. */
    word (*set_up)(void);
    /* One operation, chosen by 64 random bits. Returns a ledger entry for what it changed. */
    word (*operate)(uint64_t random);
    /* Given the sum of all entries, returns what is wrong with the data, or null. */
    const char *(*check)(word ledger);
};

struct backend {
    void (*init)(void);
    void (*thread_begin)(void);
    void (*thread_end)(void);
    /* Names the runtime that really ran. Called once, after the workers have ended. */
    const char *(*identify)(void);
};

/* The main function of `PROGRAM WORKLOAD THREADS SECONDS SEED`. Prints one line of JSON. */
int harness_main(int argc, char **argv, const struct backend *backend,
                 const struct workload *workloads, size_t workload_count);

#ifdef __cplusplus
}
#endif
#endif
