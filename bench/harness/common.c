#define _GNU_SOURCE
#include "common.h"

#include <sched.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { MAX_THREADS = 4096, MAX_SECONDS = 3600 };

void bench_fail(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    fputs("error: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    /* Not exit: other threads may still be using what a back end's destructors would free. */
    _Exit(1);
}

uint64_t bench_now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

unsigned bench_parse_threads(const char *text) {
    char *end;
    long threads = strtol(text, &end, 10);
    if (*end != '\0' || threads < 1 || threads > MAX_THREADS)
        bench_fail("'%s' is not a number of threads from 1 to %d", text, MAX_THREADS);
    return (unsigned)threads;
}

double bench_parse_seconds(const char *text) {
    char *end;
    double seconds = strtod(text, &end);
    if (*end != '\0' || !(seconds > 0 && seconds <= MAX_SECONDS))
        bench_fail("'%s' is not a number of seconds above 0 and up to %d", text, MAX_SECONDS);
    return seconds;
}

void *bench_allocate(size_t bytes) {
    size_t padded = (bytes + CACHE_BLOCK - 1) / CACHE_BLOCK * CACHE_BLOCK;
    void *memory = aligned_alloc(CACHE_BLOCK, padded);
    if (!memory)
        bench_fail("cannot allocate %zu bytes", bytes);
    return memset(memory, 0, padded);
}

pthread_t bench_spawn(void *(*body)(void *), void *argument) {
    pthread_t thread;
    int error = pthread_create(&thread, NULL, body, argument);
    if (error)
        bench_fail("cannot start a thread: %s", strerror(error));
    return thread;
}

void bench_spread(unsigned index) {
    cpu_set_t usable, chosen;
    if (sched_getaffinity(0, sizeof usable, &usable) != 0)
        return;
    unsigned to_skip = index % (unsigned)CPU_COUNT(&usable);
    CPU_ZERO(&chosen);
    for (int cpu = 0; CPU_COUNT(&chosen) == 0; cpu++) {
        if (CPU_ISSET(cpu, &usable) && to_skip-- == 0)
            CPU_SET(cpu, &chosen);
    }
    sched_setaffinity(0, sizeof chosen, &chosen);
    sched_setaffinity(0, sizeof usable, &usable);
}
