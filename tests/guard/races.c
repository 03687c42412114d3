/* Transactions against legacy threads. */
#include "guarding.h"

#include <sys/time.h>

static tm_word *counter, done[8];

static void add_either_way(int id) {
    switch (id % 4) {
    case 0:
        add_atomically(counter, 1);
        break;
    case 1:
        __atomic_fetch_add(counter, 1, __ATOMIC_RELAXED);
        break;
    case 2:
        OK(nt_fetch_add(counter, 1, NULL));
        break;
    default:
        /* A prefix makes it take the fall-back. */
        __asm__ volatile("lock; ds; addq $1, (%0)" : : "r"(counter) : "memory", "cc");
    }
    done[id]++;
}

static tm_word total_done(void) {
    tm_word total = 0;
    for (size_t id = 0; id < sizeof done / sizeof *done; id++) {
        total += done[id];
    }
    return total;
}

CASE(atomic_additions_are_not_lost) {
    counter = shared_pages(1);
    stress(8, add_either_way);
    CHECK_EQ(*counter, total_done());
}

static tm_word *pair;

static void store_or_read_pair(int id) {
    if (id % 2) {
        tm_word value = random_below(1000);
        __asm__ volatile("movq %1, %%xmm0; punpcklqdq %%xmm0, %%xmm0; movups %%xmm0, (%0)"
                         :
                         : "r"(pair), "r"(value)
                         : "memory", "xmm0");
        return;
    }
    OK(TM_ATOMICALLY(tx) {
        tm_word first = TM_GET(tx, &pair[0]);
        maybe_yield();
        CHECK_EQ(TM_GET(tx, &pair[1]), first);
        CHECK_EQ(TM_GET(tx, &pair[0]), first);
    } TM_DONE);
}

CASE(reads_are_repeatable) {
    pair = shared_pages(1);
    stress(4, store_or_read_pair);
}

static struct {
    pthread_mutex_t mutex;
    tm_word locked, transactional;
} beside = {.mutex = PTHREAD_MUTEX_INITIALIZER};

static void lock_allocate_and_commit(int id) {
    pthread_mutex_lock(&beside.mutex);
    beside.locked++;
    pthread_mutex_unlock(&beside.mutex);
    tm_word *block = calloc(1 + random_below(40), sizeof *block);
    share(block, sizeof *block);
    add_atomically(block, 3);
    CHECK_EQ(*block, 3);
    free(block);
    add_atomically(&beside.transactional, 1);
    done[id]++;
}

CASE(a_mutex_and_malloc_work_on_guarded_pages) {
    share(&beside, sizeof beside);
    stress(4, lock_allocate_and_commit);
    CHECK_EQ(beside.locked, total_done());
    CHECK_EQ(beside.transactional, total_done());
}

static volatile tm_word ticks;

static void tick(int signal) {
    (void)signal;
    __atomic_fetch_add(counter, 1, __ATOMIC_RELAXED);
    ticks++;
}

CASE(a_handler_may_store_in_the_middle_of_a_commit) {
    tm_word commits = 0;
    counter = shared_pages(1);
    signal(SIGALRM, tick);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 100}, {0, 100}}, NULL);
    for (; ticks < 2000; commits++) {
        add_atomically(counter, 1);
    }
    signal(SIGALRM, SIG_IGN);
    CHECK_EQ(*counter, commits + ticks);
}

CASE(a_handler_is_isolated_from_the_transaction_that_it_interrupts) {
    enum { ATTEMPTS = 12 }; /* enough to get the starvation guard's reservation */
    counter = shared_pages(1);
    signal(SIGUSR1, tick);
    OK(TM_ATOMICALLY(tx) {
        TM_SET(tx, counter, TM_GET(tx, counter) + 1);
        if (ticks < ATTEMPTS) {
            raise(SIGUSR1);
        }
    } TM_DONE);
    CHECK_EQ(*counter, ATTEMPTS + 1);
}

CASE(a_transaction_may_store_plainly_to_what_it_has_read) {
    tm_word *words = shared_pages(1);
    OK(TM_ATOMICALLY(tx) {
        TM_SET(tx, &words[1], TM_GET(tx, &words[0]) + 1);
        bump(&words[0]);
    } TM_DONE);
    CHECK_EQ(words[1], words[0]);
}

static void wait_for_word(void *word) {
    OK(TM_ATOMICALLY(tx) {
        if (TM_GET(tx, (tm_word *)word) == 0) {
            TM_TRY(tm_retry(tx));
        }
    } TM_DONE);
}

CASE(a_store_wakes_a_retry) {
    tm_word *words = shared_pages(1);
    pthread_t waiter = spawn(wait_for_word, words);
    /* Long enough for the page to look unused. */
    for (int i = 0; i < 20; i++) {
        bump(&words[8]);
        sleep_ms(5);
    }
    bump(&words[0]);
    join(waiter);
}

static sem_t is_irrevocable;

static void lock_while_irrevocable(void *unused) {
    (void)unused;
    tm_tx *tx = tm_start();
    OK(tm_irrevocable(tx));
    OK(tm_write(tx, &beside.transactional, read_word(tx, &beside.transactional) + 1));
    sem_post(&is_irrevocable);
    pthread_mutex_lock(&beside.mutex);
    pthread_mutex_unlock(&beside.mutex);
    OK(tm_commit(tx));
}

CASE(an_irrevocable_transaction_may_wait_for_a_legacy_lock) {
    sem_init(&is_irrevocable, 0, 0);
    share(&beside, sizeof beside);
    pthread_mutex_lock(&beside.mutex);
    pthread_t thread = spawn(lock_while_irrevocable, NULL);
    await(&is_irrevocable);
    pthread_mutex_unlock(&beside.mutex);
    join(thread);
    CHECK_EQ(beside.transactional, 1);
}
