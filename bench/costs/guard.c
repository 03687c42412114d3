/* What legacy code pays under the store guard. The driver runs each probe with the guard and
 * without, and the program prints the median time of one operation. */
#include "../harness/common.h"

#include <jungle_stm.h>

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <ucontext.h>
#include <unistd.h>

enum { PAGE = 4096, WORDS = PAGE / sizeof(word), SLICES = 21, STORE_LENGTH = 3 };

/* Long enough for the guard to find that transactions have stopped using a page. */
static const uint64_t COOLING_NS = 100000000;

static word pages[2][WORDS] __attribute__((aligned(PAGE)));

__attribute__((noipa, aligned(64))) static void load_all(word *page) {
    for (size_t i = 0; i < WORDS; i++)
        __asm__ volatile("mov %0, %%rax" : : "m"(page[i]) : "rax");
}

__attribute__((noipa, aligned(64))) static void store_all(word *page) {
    for (size_t i = 0; i < WORDS; i++)
        __asm__ volatile("mov %%rax, (%%rdx)" : : "a"(i), "d"(&page[i]) : "memory");
}

/* The guard does not replay x87 instructions. */
static void step_all(word *page) {
    for (size_t i = 0; i < WORDS; i++)
        __asm__ volatile("fldz; fstpl %0" : "=m"(page[i]));
}

static void call_all(word *page) {
    for (size_t i = 0; i < WORDS; i++)
        page[i] = (word)getppid();
}

static void skip_store(int signal, siginfo_t *info, void *context) {
    (void)signal;
    (void)info;
    ((ucontext_t *)context)->uc_mcontext.gregs[REG_RIP] += STORE_LENGTH;
}

static void trap_barely(word *page) {
    sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = skip_store, .sa_flags = SA_SIGINFO}, NULL);
    mprotect(page, PAGE, PROT_READ);
}

static void use_in_transaction(word *page) {
    if (TM_ATOMICALLY(tx) { TM_SET(tx, page, TM_GET(tx, page) + 1); } TM_DONE != TM_OK)
        bench_fail("a transaction failed: %s", tm_last_message());
}

static void keep_guarded(word *page) {
    if (tm_guard(page, PAGE) != TM_OK)
        bench_fail("%s", tm_last_message());
}

static int by_value(const void *left, const void *right) {
    return (*(const double *)left > *(const double *)right) -
           (*(const double *)left < *(const double *)right);
}

/* Repeats the loop for this long, and returns the time of one of its operations. */
static double slice(void (*loop)(word *), word *page, uint64_t length) {
    uint64_t start = bench_now_ns(), elapsed, rounds = 0;
    for (uint64_t batch = 1; (elapsed = bench_now_ns() - start) < length || !rounds; batch *= 2) {
        for (uint64_t i = 0; i < batch; i++)
            loop(page);
        rounds += batch;
    }
    return (double)elapsed / (double)(rounds * WORDS);
}

static const struct {
    const char *name;
    void (*loop)(word *);
    /* The first page is the one that a transaction has used. */
    word *page;
    void (*with_guard)(word *), (*without_guard)(word *);
    int cools;
} probes[] = {
    {"load", load_all, pages[0], keep_guarded, NULL, 0},
    {"other-page", store_all, pages[1], NULL, NULL, 0},
    {"released", store_all, pages[0], NULL, NULL, 1},
    {"trapped", store_all, pages[0], keep_guarded, trap_barely, 0},
    {"stepped", step_all, pages[0], keep_guarded, NULL, 0},
    {"system-call", call_all, pages[1], NULL, NULL, 0},
};

int main(int argc, char **argv) {
    for (size_t i = 0; argc == 3 && i < COUNT_OF(probes); i++) {
        if (strcmp(argv[1], probes[i].name) != 0)
            continue;
        void (*prepare)(word *) = getenv("JUNGLE_GUARD") ? probes[i].with_guard : probes[i].without_guard;
        double times[SLICES], length = bench_parse_seconds(argv[2]) * 1e9 / SLICES;
        use_in_transaction(pages[0]);
        if (prepare)
            prepare(probes[i].page);
        for (uint64_t end = bench_now_ns() + COOLING_NS; probes[i].cools && bench_now_ns() < end;)
            store_all(probes[i].page);
        for (size_t number = 0; number < SLICES; number++)
            times[number] = slice(probes[i].loop, probes[i].page, (uint64_t)length);
        qsort(times, SLICES, sizeof *times, by_value);
        printf("{\"ns\": %g}\n", times[SLICES / 2]);
        return 0;
    }
    fprintf(stderr, "usage: %s load|other-page|released|trapped|stepped|system-call SECONDS\n", argv[0]);
    return 2;
}
