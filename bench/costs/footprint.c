/* What Jungle costs beside time per access: start-up, memory per thread, and shadow memory. */
#define _GNU_SOURCE
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "../workloads/backend.h"

enum { IDLE_THREADS = 64 };
/* Each transaction covers one page, so that its logs stay small beside the shadow. */
enum { PAGE_WORDS = 512, DATA_PAGES = 2048, DATA_BYTES = DATA_PAGES * PAGE_WORDS * sizeof(word) };

struct memory {
    double resident, page_tables;
};

static double read_kilobytes(const char *path, const char *field) {
    FILE *file = fopen(path, "r");
    if (!file)
        bench_fail("cannot open %s", path);
    char line[256];
    while (fgets(line, sizeof line, file)) {
        if (strncmp(line, field, strlen(field)) == 0) {
            fclose(file);
            return strtod(line + strlen(field), NULL);
        }
    }
    bench_fail("%s has no field %s", path, field);
}

/* smaps_rollup counts pages exactly, where status and statm lag. Code pages are left out. */
static struct memory bytes_in_use(void) {
    return (struct memory){1024 * read_kilobytes("/proc/self/smaps_rollup", "Anonymous:"),
                           1024 * read_kilobytes("/proc/self/status", "VmPTE:")};
}

static void print_growth(struct memory before, struct memory after, double units) {
    printf("{\"resident\": %.5f, \"page_tables\": %.5f}\n",
           (after.resident - before.resident) / units,
           (after.page_tables - before.page_tables) / units);
}

TX_FUNCTION sum_words(TX_PARAMETER, word *words, size_t count, bool increment) {
    word sum = 0;
    for (size_t i = 0; i < count; i++) {
        word value = READ(words[i]) + increment;
        if (increment)
            WRITE(words[i], value);
        sum += value;
    }
    return sum;
}

static word transact(word *words, size_t count, bool increment) {
    word sum;
    TX_RUN(sum, sum_words(tx, words, count, increment));
    return sum;
}

static void start_up(void) {
    word counter = 0;
    bench_now_ns();
    uint64_t start = bench_now_ns();
    transact(&counter, 1, true);
    uint64_t elapsed = bench_now_ns() - start;
    if (counter != 1)
        bench_fail("the first transaction was lost");
    printf("{\"microseconds\": %.3f}\n", (double)elapsed / 1e3);
}

static pthread_barrier_t step;

/* Waits at `step` four times: started, may transact, has transacted, may end. */
static void *idle(void *counter) {
    pthread_barrier_wait(&step);
    pthread_barrier_wait(&step);
    transact(counter, 1, true);
    pthread_barrier_wait(&step);
    pthread_barrier_wait(&step);
    return NULL;
}

/* What one transaction adds to a thread that exists already. */
static void idle_threads(void) {
    static word counter;
    pthread_t threads[IDLE_THREADS];
    transact(&counter, 1, true);
    pthread_barrier_init(&step, NULL, IDLE_THREADS + 1);
    for (int i = 0; i < IDLE_THREADS; i++)
        threads[i] = bench_spawn(idle, &counter);
    pthread_barrier_wait(&step);
    struct memory before = bytes_in_use();
    pthread_barrier_wait(&step);
    pthread_barrier_wait(&step);
    struct memory after = bytes_in_use();
    pthread_barrier_wait(&step);
    for (int i = 0; i < IDLE_THREADS; i++)
        pthread_join(threads[i], NULL);
    if (counter != IDLE_THREADS + 1)
        bench_fail("an increment was lost");
    print_growth(before, after, IDLE_THREADS);
}

static void shadow(bool write) {
    static word warm_up[PAGE_WORDS];
    word *data = bench_allocate(DATA_BYTES);
    /* This makes every write keep its record, as it must beside other threads' transactions. */
    tm_state state;
    if (tm_inspect(warm_up, &state, NULL) != TM_OK)
        bench_fail("tm_inspect: %s", tm_strerror(tm_last_error()));
    transact(warm_up, PAGE_WORDS, true);
    struct memory before = bytes_in_use();
    for (size_t page = 0; page < DATA_PAGES; page++) {
        word *words = data + page * PAGE_WORDS;
        word sum = transact(words, PAGE_WORDS, write);
        if (sum != (word)write * PAGE_WORDS || nt_read(words) != write)
            bench_fail("a read returned the wrong value");
    }
    print_growth(before, bytes_in_use(), DATA_BYTES);
}

int main(int argc, char **argv) {
    const char *what = argc == 2 ? argv[1] : "";
    if (strcmp(what, "start-up") == 0) {
        start_up();
    } else if (strcmp(what, "idle-threads") == 0) {
        idle_threads();
    } else if (strcmp(what, "pages-written") == 0) {
        shadow(true);
    } else if (strcmp(what, "pages-read") == 0) {
        shadow(false);
    } else {
        fprintf(stderr, "usage: %s start-up|idle-threads|pages-written|pages-read\n", argv[0]);
        return 2;
    }
    return 0;
}
