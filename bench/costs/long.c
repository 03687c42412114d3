/* Times one transaction that increments many words, alone or beside another thread's commits to a
 * word of its own. The first such transaction maps their records and is not timed. */
#define _GNU_SOURCE
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "neighbour.h"

TX_FUNCTION increment_all(TX_PARAMETER, word *words, size_t count) {
    for (size_t i = 0; i < count; i++)
        WRITE(words[i], READ(words[i]) + 1);
    return 0;
}

static double milliseconds_for(word *words, size_t count) {
    word result;
    uint64_t start = bench_now_ns();
    TX_RUN(result, increment_all(tx, words, count));
    return (double)(bench_now_ns() - start) / 1e6;
}

int main(int argc, char **argv) {
    size_t count = argc == 3 ? strtoul(argv[1], NULL, 10) : 0;
    bool has_neighbour = count && strcmp(argv[2], "commits") == 0;
    if (count == 0 || !(has_neighbour || strcmp(argv[2], "nothing") == 0)) {
        fprintf(stderr, "usage: %s WORDS nothing|commits\n", argv[0]);
        return 2;
    }
    word *words = bench_allocate(count * sizeof *words);
    bench_spread(0);
    if (has_neighbour)
        neighbour_start(1);
    milliseconds_for(words, count);
    double milliseconds = milliseconds_for(words, count);
    if (has_neighbour)
        neighbour_stop();
    for (size_t i = 0; i < count; i++) {
        if (words[i] != 2)
            bench_fail("an increment was lost");
    }
    printf("{\"milliseconds\": %.4f}\n", milliseconds);
    return 0;
}
