#include "../harness/histogram.h"

#include <inttypes.h>

#include "../harness/common.h"

static void expect_close_above(uint64_t got, uint64_t exact) {
    if (got < exact || got - exact > exact / HISTOGRAM_STEPS)
        bench_fail("expected a quantile just above %" PRIu64 ", got %" PRIu64, exact, got);
}

static void a_lone_value_is_its_own_quantile(void) {
    for (uint64_t value = 0; value < UINT64_MAX / 2; value += value / 7 + 1) {
        struct histogram histogram = {0};
        histogram_add(&histogram, value);
        expect_close_above(histogram_quantile(&histogram, 999), value);
    }
}

static void the_tail_shows_once_it_exceeds_one_in_a_thousand(void) {
    struct histogram all = {0}, slow = {0};
    expect_close_above(histogram_quantile(&all, 999), 0);
    for (int i = 0; i < 999; i++)
        histogram_add(&all, 50);
    histogram_add(&slow, 1000000);
    histogram_merge(&all, &slow);
    expect_close_above(histogram_quantile(&all, 999), 50);
    histogram_merge(&all, &slow);
    expect_close_above(histogram_quantile(&all, 999), 1000000);
}

int main(void) {
    a_lone_value_is_its_own_quantile();
    the_tail_shows_once_it_exceeds_one_in_a_thousand();
    return 0;
}
