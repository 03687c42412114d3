/* Compiled transactions against legacy threads, on data that shares its pages with malloc's. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { THREADS = 4, ROUNDS = 3000 };

static struct node {
    struct node *next;
    long value;
} *stack;

static long *counter, popped;
static FILE *sink;

__attribute__((noinline)) static void push_and_pop(void) {
    __transaction_atomic {
        struct node *node = malloc(sizeof *node);
        *node = (struct node){stack, 1};
        stack = node;
        ++*counter;
    }
    __transaction_atomic {
        struct node *node = stack;
        stack = node->next;
        popped += node->value;
        free(node);
    }
}

/* It waits for the stream's lock, whose holder's stores trap. */
__attribute__((noinline)) static void print_irrevocably(void) {
    __transaction_relaxed { fprintf(sink, "%ld\n", popped); }
}

static void legacy_work(void) {
    __atomic_fetch_add(counter, 1, __ATOMIC_RELAXED);
    char *text = strdup("legacy");
    fprintf(sink, "%s\n", text);
    free(text);
}

static void *work(void *unused) {
    for (int round = 0; round < ROUNDS; round++) {
        push_and_pop();
        legacy_work();
        if (round % 100 == 0) {
            print_irrevocably();
        }
    }
    return unused;
}

int main(void) {
    pthread_t threads[THREADS];
    counter = calloc(1, sizeof *counter);
    sink = fopen("/dev/null", "w");
    for (int i = 0; i < THREADS; i++) {
        pthread_create(&threads[i], NULL, work, NULL);
    }
    for (int i = 0; i < THREADS; i++) {
        pthread_join(threads[i], NULL);
    }
    printf("%ld %ld\n", *counter, popped);
    return 0;
}
