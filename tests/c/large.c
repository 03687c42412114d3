/* The memory that a transaction of millions of words takes. */
#include "harness.h"

#include <stdio.h>
#include <string.h>

enum { SMALL = 200000, LARGE = 10 * SMALL, WORDS_PER_COMMIT = 20000, MOST_BYTES_PER_WORD = 96 };

static tm_word words[LARGE], unrelated;

/* The most memory that has been resident so far. */
static size_t peak_bytes(void) {
    FILE *file = fopen("/proc/self/status", "r");
    char line[256];
    size_t kilobytes = 0;
    CHECK(file);
    while (!kilobytes && fgets(line, sizeof line, file)) {
        sscanf(line, "VmHWM: %zu", &kilobytes);
    }
    fclose(file);
    CHECK(kilobytes);
    return kilobytes << 10;
}

static void increment_beside_unrelated_commits(size_t count) {
    tm_tx *tx = tm_start();
    for (size_t i = 0; i < count; i++) {
        OK(tm_write(tx, &words[i], read_word(tx, &words[i]) + 1));
        if (i % WORDS_PER_COMMIT == 0) {
            commit_elsewhere(&unrelated, i);
        }
    }
    OK(tm_commit(tx));
}

TEST(ten_times_the_words_take_ten_times_the_memory, SC | NATIVE) {
    memset(words, 1, sizeof words);
    increment_beside_unrelated_commits(1);
    size_t before = peak_bytes();
    increment_beside_unrelated_commits(SMALL);
    size_t small = peak_bytes() - before;
    increment_beside_unrelated_commits(LARGE);
    size_t large = peak_bytes() - before;

    CHECK(words[SMALL - 1] == words[LARGE - 1] + 1);
    /* Logs grow by doubling and pages may be huge, so the factor is not exact. */
    if (large > 13 * small || large > (size_t)MOST_BYTES_PER_WORD * LARGE) {
        FAIL("%zu bytes for %d words, and %zu for %d", small, SMALL, large, LARGE);
    }
}
