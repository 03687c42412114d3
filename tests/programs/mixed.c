/* A random workload for the checker: mixed SEED [HISTORY]
 *
 * Four threads make over 100,000 reads and writes, inside and outside transactions. Each write has
 * a value of its own. With HISTORY the program starts and stops the recorder itself. */
#include <jungle_stm.h>

#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { THREADS = 4, WORDS = 32, ACCESSES_EACH = 25000 };

static tm_word words[WORDS], seed;
static pthread_barrier_t all_threads;
static _Thread_local tm_word state, next_value, accesses;

static tm_word random_below(tm_word bound) {
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (state >> 33) % bound;
}

static tm_word *pick_word(void) {
    if (random_below(200) == 0) {
        sched_yield();
    }
    return &words[random_below(WORDS)];
}

static void check(tm_status status) {
    if (status != TM_OK && status != TM_CANCELLED) {
        fprintf(stderr, "mixed: %s\n", tm_last_message());
        exit(1);
    }
}

static tm_status transact(int depth) {
    tm_word made = 0;
    tm_status status = TM_ATOMICALLY(tx) {
        made = 0;
        for (tm_word left = 1 + random_below(5); left > 0; left--, made++) {
            if (random_below(3) == 0) {
                TM_SET(tx, pick_word(), next_value += THREADS);
            } else {
                TM_GET(tx, pick_word());
            }
        }
        if (depth < 2 && random_below(8) == 0) {
            tm_status inner = transact(depth + 1);
            TM_TRY(inner == TM_CANCELLED ? TM_OK : inner);
        }
        TM_TRY(random_below(100) == 0 ? tm_irrevocable(tx) : TM_OK);
        TM_TRY(random_below(10) == 0 ? tm_cancel(tx, 0) : TM_OK);
    } TM_DONE;
    accesses += depth == 0 ? made : 0;
    return status;
}

static void *work(void *id) {
    state = seed * THREADS + (tm_word)id;
    next_value = (tm_word)id;
    pthread_barrier_wait(&all_threads);
    while (accesses < ACCESSES_EACH) {
        tm_word choice = random_below(4);
        if (choice == 0) {
            check(nt_write(pick_word(), next_value += THREADS));
        } else if (choice == 1) {
            nt_read_dep(&words[nt_read(pick_word()) / THREADS % WORDS]);
        } else {
            check(transact(0));
        }
        accesses += choice < 2;
        /* Pauses in the second half leave a thread alone now and then, for a quiet time. */
        if (accesses > ACCESSES_EACH / 2 && random_below(1500) == 0) {
            usleep(3000);
        }
    }
    /* A thread that began only after another had exited would get that one's name. */
    pthread_barrier_wait(&all_threads);
    return NULL;
}

int main(int argc, char **argv) {
    seed = argc > 1 ? strtoull(argv[1], NULL, 10) : 1;
    if (argc > 2) {
        check(tm_record_start(argv[2]));
    }
    pthread_t threads[THREADS];
    pthread_barrier_init(&all_threads, NULL, THREADS);
    for (tm_word id = 0; id < THREADS; id++) {
        check(pthread_create(&threads[id], NULL, work, (void *)id) ? TM_ERR_OTHER : TM_OK);
    }
    for (int id = 0; id < THREADS; id++) {
        pthread_join(threads[id], NULL);
    }
    if (argc > 2) {
        check(tm_record_stop());
    }
    return 0;
}
