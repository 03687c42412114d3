/* A work queue whose workers privatize their jobs.
 *
 * While a job is in the queue it is shared: a supervisor keeps changing waiting jobs in
 * transactions. Once a transaction has unlinked it, it is its worker's alone, who uses plain loads
 * and stores at full speed. That needs no call and no fence: no write of the supervisor can land
 * late, and the supervisor never sees what the worker stores.
 *
 *     cc work_queue.c -pthread $(pkg-config --cflags --libs jungle_stm) */
#include <jungle_stm.h>

#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

enum { WORKERS = 3, JOBS = 1000, SHARES = 16, EACH_SHARE = 10 };

struct job {
    struct job *next;
    long shares[SHARES];
};

static struct {
    struct job *first, *last;
    bool is_closed;
} queue;

static tm_word total;

static void check(tm_status status) {
    if (status != TM_OK) {
        fprintf(stderr, "work_queue: %s\n", tm_strerror(status));
        exit(1);
    }
}

/* Publication: the job is filled in with plain stores, and then a transaction shares it. */
static tm_status submit(void) {
    struct job *job = malloc(sizeof *job);
    if (!job) {
        return TM_ERR_NO_MEMORY;
    }
    job->next = NULL;
    for (int i = 0; i < SHARES; i++) {
        job->shares[i] = EACH_SHARE;
    }
    return TM_ATOMICALLY(tx) {
        struct job *last = TM_GET(tx, &queue.last);
        TM_SET(tx, last ? &last->next : &queue.first, job);
        TM_SET(tx, &queue.last, job);
    } TM_DONE;
}

/* Moves work between two shares of the job that is next in line. */
static tm_status rebalance(int from, int to) {
    return TM_ATOMICALLY(tx) {
        struct job *job = TM_GET(tx, &queue.first);
        if (job) {
            TM_SET(tx, &job->shares[from], TM_GET(tx, &job->shares[from]) - 1);
            TM_SET(tx, &job->shares[to], TM_GET(tx, &job->shares[to]) + 1);
        }
    } TM_DONE;
}

/* Privatization: waits for a job and unlinks it. Gives null once the queue is closed and empty. */
static tm_status claim(struct job **claimed) {
    return TM_ATOMICALLY(tx) {
        struct job *job = *claimed = TM_GET(tx, &queue.first);
        if (job) {
            struct job *next = TM_GET(tx, &job->next);
            TM_SET(tx, &queue.first, next);
            if (!next) {
                TM_SET(tx, &queue.last, NULL);
            }
        } else if (!TM_GET(tx, &queue.is_closed)) {
            TM_TRY(tm_retry(tx));
        }
    } TM_DONE;
}

/* Not free: a transaction that is about to conflict may still load from the job. */
static tm_status discard(tm_tx *tx, void *job) { return tm_free(tx, job); }

static void *work(void *unused) {
    for (;;) {
        struct job *job = NULL;
        check(claim(&job));
        if (!job) {
            return unused;
        }
        for (int i = 1; i < SHARES; i++) {
            job->shares[i] += job->shares[i - 1];
        }
        check(nt_fetch_add(&total, (tm_word)job->shares[SHARES - 1], NULL));
        check(tm_atomically(discard, job));
    }
}

int main(void) {
    pthread_t workers[WORKERS];
    for (int i = 0; i < WORKERS; i++) {
        if (pthread_create(&workers[i], NULL, work, NULL) != 0) {
            return 1;
        }
    }
    for (int i = 0; i < JOBS; i++) {
        check(submit());
        check(rebalance(i % SHARES, (i + 5) % SHARES));
    }
    tm_status status = TM_ATOMICALLY(tx) {
        TM_SET(tx, &queue.is_closed, true);
    } TM_DONE;
    check(status);
    for (int i = 0; i < WORKERS; i++) {
        pthread_join(workers[i], NULL);
    }
    printf("%d jobs did %zu of %d units of work\n", JOBS, nt_read(&total),
           JOBS * SHARES * EACH_SHARE);
    return 0;
}
