/* The workers run without a pause from the start of the warm-up to the end. The main thread, which
 * runs no transaction meanwhile, reads their counters at both ends of the measured period.
 *
 * Every atomic here is relaxed: none publishes other data. Barriers and joins order the rest. */
#define _GNU_SOURCE
#include "harness.h"

#include <inttypes.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "histogram.h"

#define WARM_UP_FRACTION 0.25
/* The process times one operation about this often, at the price of two readings of the clock. */
#define SAMPLE_PERIOD_NS 10000
#define WARM_UP_GAP 64

struct CACHE_ALIGNED worker {
    atomic_uint_fast64_t operations;
    unsigned index;
    uint64_t seed;
    word ledger;
    pthread_t thread;
    struct histogram latencies;
};

/* Written twice in a run, so it stays in every worker's cache. */
static struct CACHE_ALIGNED {
    atomic_bool stop;
    /* The mean number of operations between two timed ones; 0 during the warm-up. */
    atomic_uint sample_gap;
    const struct workload *workload;
    const struct backend *backend;
} run;

static pthread_barrier_t data_ready, workers_ready;

static bool stopping(void) {
    return atomic_load_explicit(&run.stop, memory_order_relaxed);
}

static word operate_and_count(struct worker *self, uint64_t random) {
    word entry = run.workload->operate(random);
    uint64_t done = atomic_load_explicit(&self->operations, memory_order_relaxed);
    atomic_store_explicit(&self->operations, done + 1, memory_order_relaxed);
    return entry;
}

static word operate_until_stopped(struct worker *self) {
    uint64_t random = self->seed;
    word ledger = 0;
    while (!stopping()) {
        /* A gap of random length cannot fall into step with a runtime's periodic work. */
        unsigned mean_gap = atomic_load_explicit(&run.sample_gap, memory_order_relaxed);
        uint64_t gap = bench_random(&random) % (2 * (mean_gap ? mean_gap : WARM_UP_GAP) + 1);
        for (; gap > 0 && !stopping(); gap--)
            ledger += operate_and_count(self, bench_random(&random));

        bool measuring = mean_gap != 0 && !stopping();
        uint64_t start = bench_now_ns();
        ledger += operate_and_count(self, bench_random(&random));
        if (measuring)
            histogram_add(&self->latencies, bench_now_ns() - start);
    }
    return ledger;
}

static void *work(void *argument) {
    struct worker *self = argument;
    run.backend->thread_begin();
    if (self->index == 0)
        self->ledger = run.workload->set_up();
    pthread_barrier_wait(&data_ready);
    /* Runtimes register a thread in its first transaction: get that over before the clock runs. */
    self->ledger += run.workload->operate(bench_random(&self->seed));
    pthread_barrier_wait(&workers_ready);
    bench_spread(self->index);
    self->ledger += operate_until_stopped(self);
    run.backend->thread_end();
    return NULL;
}

static bool has_any_finished(struct worker *workers, unsigned threads, const uint64_t *before) {
    for (unsigned i = 0; i < threads; i++)
        if (atomic_load_explicit(&workers[i].operations, memory_order_relaxed) != before[i])
            return true;
    return false;
}

/* Sleeps, again if no transaction has finished, so that no rate is 0. Stores what each worker did
 * meanwhile in `done`, and returns the nanoseconds it took. */
static uint64_t observe(struct worker *workers, unsigned threads, double seconds, uint64_t *done) {
    uint64_t start = bench_now_ns();
    for (unsigned i = 0; i < threads; i++)
        done[i] = atomic_load_explicit(&workers[i].operations, memory_order_relaxed);
    do {
        struct timespec left = {.tv_sec = (time_t)seconds};
        left.tv_nsec = (long)((seconds - (double)left.tv_sec) * 1e9);
        while (nanosleep(&left, &left) != 0)
            continue;
    } while (!has_any_finished(workers, threads, done));
    for (unsigned i = 0; i < threads; i++)
        done[i] = atomic_load_explicit(&workers[i].operations, memory_order_relaxed) - done[i];
    return bench_now_ns() - start;
}

static unsigned sample_gap_for(const uint64_t *done, unsigned threads, uint64_t elapsed_ns) {
    uint64_t total = 0;
    for (unsigned i = 0; i < threads; i++)
        total += done[i];
    if (total == 0)
        return WARM_UP_GAP;
    return (unsigned)(total * SAMPLE_PERIOD_NS / elapsed_ns) + 1;
}

static struct worker *start_workers(unsigned threads, uint64_t seed) {
    struct worker *workers = bench_allocate(threads * sizeof *workers);
    pthread_barrier_init(&data_ready, NULL, threads);
    pthread_barrier_init(&workers_ready, NULL, threads + 1);
    for (unsigned i = 0; i < threads; i++) {
        workers[i].index = i;
        workers[i].seed = bench_random(&seed);
        workers[i].thread = bench_spawn(work, &workers[i]);
    }
    pthread_barrier_wait(&workers_ready);
    return workers;
}

static void stop_and_check(struct worker *workers, unsigned threads) {
    atomic_store_explicit(&run.stop, true, memory_order_relaxed);
    word ledger = 0;
    for (unsigned i = 0; i < threads; i++) {
        pthread_join(workers[i].thread, NULL);
        ledger += workers[i].ledger;
    }
    const char *problem = run.workload->check(ledger);
    if (problem)
        bench_fail("the invariant of %s is broken: %s", run.workload->name, problem);
}

static void report(const struct worker *workers, unsigned threads, const uint64_t *done,
                   uint64_t elapsed_ns) {
    static struct histogram latencies;
    printf("{\"runtime\": \"%s\", \"seconds\": %.9f, \"operations\": [", run.backend->identify(),
           (double)elapsed_ns / 1e9);
    for (unsigned i = 0; i < threads; i++) {
        printf("%s%" PRIu64, i ? ", " : "", done[i]);
        histogram_merge(&latencies, &workers[i].latencies);
    }
    printf("], \"latency_samples\": %" PRIu64 ", \"p999_ns\": %" PRIu64 "}\n", latencies.total,
           histogram_quantile(&latencies, 999));
}

int harness_main(int argc, char **argv, const struct backend *backend,
                 const struct workload *workloads, size_t workload_count) {
    for (size_t i = 0; argc == 5 && i < workload_count; i++) {
        if (strcmp(argv[1], workloads[i].name) == 0)
            run.workload = &workloads[i];
    }
    if (!run.workload) {
        fprintf(stderr, "usage: %s WORKLOAD THREADS SECONDS SEED\nworkloads:", argv[0]);
        for (size_t i = 0; i < workload_count; i++)
            fprintf(stderr, " %s", workloads[i].name);
        fputc('\n', stderr);
        return 2;
    }
    unsigned threads = bench_parse_threads(argv[2]);
    double seconds = bench_parse_seconds(argv[3]);
    char *end;
    uint64_t seed = strtoull(argv[4], &end, 10);
    if (*end != '\0')
        bench_fail("the seed '%s' is not a whole number", argv[4]);

    run.backend = backend;
    backend->init();
    uint64_t *done = bench_allocate(threads * sizeof *done);
    struct worker *workers = start_workers(threads, seed);

    uint64_t elapsed_ns = observe(workers, threads, seconds * WARM_UP_FRACTION, done);
    unsigned gap = sample_gap_for(done, threads, elapsed_ns);
    atomic_store_explicit(&run.sample_gap, gap, memory_order_relaxed);
    elapsed_ns = observe(workers, threads, seconds, done);

    stop_and_check(workers, threads);
    report(workers, threads, done, elapsed_ns);
    free(workers);
    free(done);
    return 0;
}
