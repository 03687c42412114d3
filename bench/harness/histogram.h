/* A histogram of durations with 16 buckets to each power of two, so at most 1/16 too high. */
#ifndef BENCH_HISTOGRAM_H
#define BENCH_HISTOGRAM_H

#include <stdint.h>

enum { HISTOGRAM_STEPS = 16, HISTOGRAM_BUCKETS = 64 * HISTOGRAM_STEPS };

struct histogram {
    uint64_t total;
    uint64_t counts[HISTOGRAM_BUCKETS];
};

static inline void histogram_add(struct histogram *histogram, uint64_t value) {
    unsigned shift = 0;
    while (value >> shift >= 2 * HISTOGRAM_STEPS)
        shift++;
    histogram->counts[shift * HISTOGRAM_STEPS + (value >> shift)]++;
    histogram->total++;
}

static inline void histogram_merge(struct histogram *into, const struct histogram *from) {
    for (unsigned bucket = 0; bucket < HISTOGRAM_BUCKETS; bucket++)
        into->counts[bucket] += from->counts[bucket];
    into->total += from->total;
}

/* The largest value that lands in this bucket. */
static inline uint64_t histogram_limit(unsigned bucket) {
    unsigned shift = bucket < HISTOGRAM_STEPS ? 0 : bucket / HISTOGRAM_STEPS - 1;
    return ((uint64_t)(bucket - shift * HISTOGRAM_STEPS + 1) << shift) - 1;
}

/* The value that `per_mille` in a thousand do not exceed, or 0 if the histogram is empty. */
static inline uint64_t histogram_quantile(const struct histogram *histogram, unsigned per_mille) {
    uint64_t seen = histogram->counts[0];
    unsigned bucket = 0;
    while (seen * 1000 < histogram->total * per_mille)
        seen += histogram->counts[++bucket];
    return histogram_limit(bucket);
}

#endif
