/* Counts what goes wrong when transactions share data with a legacy library.
 *
 * Each trial stops a transaction halfway, has another thread call the library, and lets the
 * transaction go on. So the counts do not depend on luck or on the number of processors. */
#include "legacy.h"

#include <pthread.h>
#include <semaphore.h>
#include <stdbool.h>
#include <stdio.h>
#include <time.h>

enum { TRIALS = 200, UNCOMMITTED = -1 };

static sem_t called, returned;
static void (*request)(void);
static bool is_due;
static long seen_by_library, round_number;

static void *serve(void *unused) {
    while (sem_wait(&called) == 0) {
        request();
        sem_post(&returned);
    }
    return unused;
}

/* Only the first attempt is interrupted. It gives up waiting after a while, since a runtime may
 * rightly hold the library's store back until the transaction has ended. */
__attribute__((transaction_pure, noipa)) static void halfway(void) {
    if (is_due) {
        struct timespec limit;
        clock_gettime(CLOCK_REALTIME, &limit);
        limit.tv_sec++;
        is_due = false;
        sem_post(&called);
        if (sem_timedwait(&returned, &limit) == 0) {
            sem_post(&returned);
        }
    }
}

/* Separate functions, so that the compiler merges no accesses. */
__attribute__((transaction_safe, noipa)) static long load(const long *variable) { return *variable; }

__attribute__((transaction_safe, noipa)) static void store(long *variable, long value) {
    *variable = value;
}

static void read_state(void) { seen_by_library = legacy_state(); }

static void change_setting(void) { legacy_set(round_number * 1000); }

/* The library sees a value that is never committed. */
static bool dirty_read(void) {
    __transaction_atomic {
        store(&device.state, UNCOMMITTED);
        halfway();
        store(&device.state, 0);
    }
    sem_wait(&returned);
    return seen_by_library == UNCOMMITTED;
}

/* The setting is the library's, with or without the transaction's increment, or else it was lost. */
static bool lost_store(void) {
    __transaction_atomic {
        long setting = load(&device.setting);
        halfway();
        store(&device.setting, setting + 1);
    }
    sem_wait(&returned);
    return legacy_setting() < round_number * 1000;
}

static bool unrepeatable_read(void) {
    bool differs;
    __transaction_atomic {
        long first = load(&device.setting);
        halfway();
        differs = load(&device.setting) != first;
    }
    sem_wait(&returned);
    return differs;
}

/* Both sides add 1. */
static bool lost_increment(void) {
    long before = device.requests;
    __transaction_atomic {
        long requests = load(&device.requests);
        halfway();
        store(&device.requests, requests + 1);
    }
    sem_wait(&returned);
    return device.requests != before + 2;
}

/* The transaction sees two variables in a state that memory was never in. */
static bool mixed_snapshot(void) {
    bool is_impossible;
    __transaction_atomic {
        long high = load(&device.high);
        halfway();
        is_impossible = load(&device.low) > high;
    }
    sem_wait(&returned);
    return is_impossible;
}

static const struct {
    const char *name;
    bool (*trial)(void);
    void (*library_call)(void);
} anomalies[] = {
    {"dirty reads", dirty_read, read_state},
    {"lost stores", lost_store, change_setting},
    {"unrepeatable reads", unrepeatable_read, change_setting},
    {"lost increments", lost_increment, legacy_count_request},
    {"mixed snapshots", mixed_snapshot, legacy_advance},
};

int main(void) {
    pthread_t library_thread;
    sem_init(&called, 0, 0);
    sem_init(&returned, 0, 0);
    if (pthread_create(&library_thread, NULL, serve, NULL) != 0) {
        fprintf(stderr, "cannot start a thread\n");
        return 1;
    }
    for (size_t kind = 0; kind < sizeof anomalies / sizeof *anomalies; kind++) {
        int count = 0;
        for (int trial = 0; trial < TRIALS; trial++) {
            request = anomalies[kind].library_call;
            is_due = true;
            round_number++;
            count += anomalies[kind].trial();
        }
        printf("  %-20s%4d of %d\n", anomalies[kind].name, count, TRIALS);
    }
    return 0;
}
