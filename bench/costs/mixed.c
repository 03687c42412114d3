/* Nine non-transactional reads of random accounts to each transfer, which the harness counts as
 * one operation. The small bank stays in the cache; in the large one a barrier adds a miss. */
#include "../workloads/accounts.h"

enum { READS_PER_TRANSFER = 9, SMALL_BANK = 1 << 12, LARGE_BANK = 1 << 20 };

static word accounts[LARGE_BANK] CACHE_ALIGNED;

__attribute__((always_inline)) static inline word read_and_transfer(size_t count, uint64_t random) {
    size_t first = random % count;
    size_t stride = (random >> 20) | 1;
    word sum = 0;
    for (size_t read = 1; read <= READS_PER_TRANSFER; read++)
        sum += nt_read(&accounts[(first + read * stride) % count]);
    __asm__ volatile("" : : "r"(sum));
    return accounts_transfer(accounts, first, (random >> 40) % count);
}

/* Touches every page through Jungle, so that the run does not pay for mapping records. */
static word open_and_touch(size_t count) {
    enum { PAGE_WORDS = 4096 / sizeof(word) };
    word ledger = accounts_open(accounts, count);
    for (size_t i = 0; i < count; i += PAGE_WORDS)
        ledger += accounts_transfer(accounts, i, i + PAGE_WORDS - 1);
    return ledger;
}

#define MIXED_WORKLOAD(name, count)                                                                \
    static word name##_set_up(void) {                                                              \
        return open_and_touch(count);                                                              \
    }                                                                                              \
    static word name##_operate(uint64_t random) {                                                  \
        return read_and_transfer(count, random);                                                   \
    }                                                                                              \
    static const char *name##_check(word ledger) {                                                 \
        return accounts_check(accounts, count, ledger);                                            \
    }

MIXED_WORKLOAD(small, SMALL_BANK)
MIXED_WORKLOAD(large, LARGE_BANK)

static const struct workload workloads[] = {
    {"small", small_set_up, small_operate, small_check},
    {"large", large_set_up, large_operate, large_check},
};

int main(int argc, char **argv) {
    return harness_main(argc, argv, &chosen_backend, workloads, COUNT_OF(workloads));
}
