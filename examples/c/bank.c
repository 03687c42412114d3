/* A bank in which not everything is a transaction. `make demo` runs it.
 *
 * Two tellers transfer money in transactions. A clerk, who uses none, pays in deposits and looks at
 * the books, and counts what no sequential run could show.
 *
 * Built with -DLIBITM -fgnu-tm, the same program runs on GCC's transactional memory. */
#define _POSIX_C_SOURCE 200809L

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#ifndef LIBITM
#include <jungle_stm.h>
#endif

enum { ACCOUNTS = 64, OPENING_BALANCE = 10000, TOO_MUCH = 1 << 30, TELLERS = 2 };
enum { MILLISECONDS = 300 };

static uintptr_t balances[ACCOUNTS];

/* A transfer is entered in its teller's journal twice: first as a debit, and then as a credit. */
static struct journal {
    _Alignas(64) uintptr_t debits;
    uintptr_t credits;
    uintptr_t transactions;
} journals[TELLERS];

static struct findings {
    uintptr_t deposits, lost_deposits, dirty_reads, half_transfers;
} found;

static atomic_bool closing;

static bool is_overdrawn(uintptr_t balance) { return (intptr_t)balance < 0; }

#ifndef LIBITM

static void check(tm_status status) {
    if (status != TM_OK && status != TM_CANCELLED) {
        fprintf(stderr, "bank: %s\n", tm_last_message());
        exit(2);
    }
}

static void transfer(struct journal *journal, uintptr_t *from, uintptr_t *to, uintptr_t amount) {
    tm_status status = TM_ATOMICALLY(tx) {
        TM_SET(tx, &journal->debits, TM_GET(tx, &journal->debits) + 1);
        TM_SET(tx, from, TM_GET(tx, from) - amount);
        TM_SET(tx, to, TM_GET(tx, to) + amount);
        TM_SET(tx, &journal->credits, TM_GET(tx, &journal->credits) + 1);
        if (is_overdrawn(TM_GET(tx, from))) {
            tm_cancel(tx, 0);
        }
    } TM_DONE;
    check(status);
}

static uintptr_t look_at(const uintptr_t *word) { return nt_read(word); }
static void pay_in(uintptr_t *balance) { check(nt_fetch_add(balance, 1, NULL)); }

#else

__attribute__((noinline)) static void transfer(struct journal *journal, uintptr_t *from,
                                               uintptr_t *to, uintptr_t amount) {
    __transaction_atomic {
        journal->debits += 1;
        *from -= amount;
        *to += amount;
        journal->credits += 1;
        if (is_overdrawn(*from)) {
            __transaction_cancel;
        }
    }
}

/* libitm has no calls for these, so they are the strongest that the processor offers. */
static uintptr_t look_at(const uintptr_t *word) { return __atomic_load_n(word, __ATOMIC_SEQ_CST); }
static void pay_in(uintptr_t *balance) { __atomic_fetch_add(balance, 1, __ATOMIC_SEQ_CST); }

#endif

static uintptr_t random_below(uint64_t *state, uintptr_t bound) {
    *state = *state * 6364136223846793005u + 1442695040888963407u;
    return (*state >> 33) % bound;
}

static void *teller(void *own_journal) {
    struct journal *journal = own_journal;
    uint64_t state = (uintptr_t)journal;
    uintptr_t count = 0;
    for (; !closing; count++) {
        uintptr_t *from = &balances[random_below(&state, ACCOUNTS)];
        uintptr_t *to = &balances[random_below(&state, ACCOUNTS)];
        /* One in 16 asks for more than the bank holds, and is cancelled. */
        transfer(journal, from, to, count % 16 == 0 ? TOO_MUCH : 1);
    }
    journal->transactions = count;
    return NULL;
}

static void *clerk(void *unused) {
    uint64_t state = 1;
    for (uintptr_t round = 0; !closing; round++) {
        uintptr_t *balance = &balances[random_below(&state, ACCOUNTS)];
        found.dirty_reads += is_overdrawn(look_at(balance));

        struct journal *journal = &journals[round % TELLERS];
        uintptr_t debits = look_at(&journal->debits);
        found.half_transfers += look_at(&journal->credits) < debits;

        if (round % 16 == 0) {
            pay_in(balance);
            found.deposits++;
        }
    }
    return unused;
}

static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static void start(pthread_t *thread, void *(*run)(void *), void *arg) {
    if (pthread_create(thread, NULL, run, arg) != 0) {
        fprintf(stderr, "bank: cannot start a thread\n");
        exit(2);
    }
}

/* Opens the bank for a moment, fills in `found`, and returns the transactions per second. */
static double do_business(void) {
    for (int i = 0; i < ACCOUNTS; i++) {
        balances[i] = OPENING_BALANCE;
    }
    memset(journals, 0, sizeof journals);
    found = (struct findings){0};
    closing = false;

    pthread_t threads[TELLERS + 1];
    double opened = seconds();
    for (int i = 0; i < TELLERS; i++) {
        start(&threads[i], teller, &journals[i]);
    }
    start(&threads[TELLERS], clerk, NULL);
    nanosleep(&(struct timespec){.tv_nsec = MILLISECONDS * 1000000L}, NULL);
    closing = true;
    for (int i = 0; i <= TELLERS; i++) {
        pthread_join(threads[i], NULL);
    }
    double elapsed = seconds() - opened, transactions = 0;

    found.lost_deposits = ACCOUNTS * OPENING_BALANCE + found.deposits;
    for (int i = 0; i < ACCOUNTS; i++) {
        found.lost_deposits -= balances[i];
    }
    for (int i = 0; i < TELLERS; i++) {
        transactions += (double)journals[i].transactions;
    }
    return transactions / elapsed;
}

struct model {
    const char *name;
    /* Whether a word keeps a real value while it is written without a transaction. */
    bool has_clean_writes;
    /* Whether two reads without a transaction keep their order. */
    bool orders_reads;
};

/* Prints a count, and returns it if the model forbids what it counts. */
static uintptr_t print_count(uintptr_t count, bool is_forbidden) {
    if (!is_forbidden) {
        printf("%16s", "allowed");
        return 0;
    }
    printf("%16jd", (intmax_t)count);
    return count;
}

/* Prints one row, and returns whether it shows an anomaly. */
static bool run(const char *library, struct model model) {
    printf("%-8s%-9s%11.1f M", library, model.name, do_business() / 1e6);
    uintptr_t anomalies = print_count(found.lost_deposits, model.has_clean_writes);
    anomalies |= print_count(found.dirty_reads, model.has_clean_writes);
    anomalies |= print_count(found.half_transfers, model.orders_reads);
    printf("\n");
    fflush(stdout);
    return anomalies != 0;
}

#ifndef LIBITM

int main(void) {
    static const struct model models[] = {
        {"sc", true, true},       {"tso", true, true},    {"pso", true, true},
        {"rmo", true, false},     {"alpha", true, false}, {"relaxed", true, false},
        {"junk-sc", false, true},
    };
    printf("%-8s%-9s%13s%16s%16s%16s\n", "", "model", "transfers/s", "lost deposits", "dirty reads",
           "half transfers");
    bool failed = false;
    for (size_t i = 0; i < sizeof models / sizeof *models; i++) {
        check(tm_init_guarantee(models[i].name, "records", "opacity"));
        failed |= run("Jungle", models[i]);
    }
    return failed;
}

#else

int main(void) {
    run("libitm", (struct model){"", true, true});
    return 0;
}

#endif
