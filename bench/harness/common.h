/* What every benchmark program uses: the clock, random numbers, arguments and failure. */
#ifndef BENCH_COMMON_H
#define BENCH_COMMON_H

#include <pthread.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef uintptr_t word;

/* Two lines of 64 bytes, because processors prefetch lines in pairs. */
#define CACHE_BLOCK 128
#define CACHE_ALIGNED __attribute__((aligned(CACHE_BLOCK)))
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/* Prints the message and ends the program with status 1. */
void bench_fail(const char *format, ...) __attribute__((noreturn, cold, format(printf, 1, 2)));

uint64_t bench_now_ns(void);
unsigned bench_parse_threads(const char *text);
double bench_parse_seconds(const char *text);

/* Zeroed memory that shares no cache line with anything else. Never null. */
void *bench_allocate(size_t bytes);

pthread_t bench_spawn(void *(*body)(void *), void *argument);

/* Moves the calling thread to the index-th usable processor, round robin, and leaves it free to
 * move on. The scheduler can take longer to separate two new threads than a whole run lasts. */
void bench_spread(unsigned index);

/* SplitMix64. Every bit of the result is usable, so one draw can feed several choices. */
static inline uint64_t bench_random(uint64_t *state) {
    uint64_t bits = *state += UINT64_C(0x9e3779b97f4a7c15);
    bits = (bits ^ (bits >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ (bits >> 27)) * UINT64_C(0x94d049bb133111eb);
    return bits ^ (bits >> 31);
}

#ifdef __cplusplus
}
#endif
#endif
