/* A bounded buffer with no mutex and no condition variable.
 *
 * `put` and `take` say when they cannot go on, and tm_retry sleeps until that may have changed.
 * They compose: the consumer waits on two buffers at once, which neither was written for.
 *
 *     cc bounded_buffer.c -pthread $(pkg-config --cflags --libs jungle_stm) */
#include <jungle_stm.h>

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

enum { CAPACITY = 8, ITEMS = 1000 };

struct buffer {
    size_t taken, added;
    long items[CAPACITY];
};

/* Waits for room. Inside another transaction, this becomes a part of that one. */
static tm_status put(struct buffer *buffer, long item) {
    return TM_ATOMICALLY(tx) {
        size_t added = TM_GET(tx, &buffer->added);
        if (added - TM_GET(tx, &buffer->taken) == CAPACITY) {
            TM_TRY(tm_retry(tx));
        }
        TM_SET(tx, &buffer->items[added % CAPACITY], item);
        TM_SET(tx, &buffer->added, added + 1);
    } TM_DONE;
}

/* Waits for an item. */
static tm_status take(struct buffer *buffer, long *item) {
    return TM_ATOMICALLY(tx) {
        size_t taken = TM_GET(tx, &buffer->taken);
        if (taken == TM_GET(tx, &buffer->added)) {
            TM_TRY(tm_retry(tx));
        }
        *item = TM_GET(tx, &buffer->items[taken % CAPACITY]);
        TM_SET(tx, &buffer->taken, taken + 1);
    } TM_DONE;
}

static struct buffer urgent, routine;

static tm_status take_urgent(tm_tx *tx, void *item) {
    (void)tx;
    return take(&urgent, item);
}

static tm_status take_routine(tm_tx *tx, void *item) {
    (void)tx;
    return take(&routine, item);
}

/* Prefers an urgent item, and sleeps only while both buffers are empty. */
static tm_status take_either(tm_tx *tx, void *item) {
    return tm_or_else(tx, take_urgent, take_routine, item);
}

static void check(tm_status status) {
    if (status != TM_OK) {
        fprintf(stderr, "bounded_buffer: %s\n", tm_strerror(status));
        exit(1);
    }
}

static void *produce(void *buffer) {
    for (long item = 1; item <= ITEMS; item++) {
        check(put(buffer, item));
    }
    return NULL;
}

int main(void) {
    pthread_t producers[2];
    if (pthread_create(&producers[0], NULL, produce, &urgent) != 0 ||
        pthread_create(&producers[1], NULL, produce, &routine) != 0) {
        return 1;
    }
    long sum = 0;
    for (int count = 0; count < 2 * ITEMS; count++) {
        long item = 0;
        check(tm_atomically(take_either, &item));
        sum += item;
    }
    pthread_join(producers[0], NULL);
    pthread_join(producers[1], NULL);
    printf("took %d items that add up to %ld\n", 2 * ITEMS, sum);
    return 0;
}
