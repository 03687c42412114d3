/* Transactions before main and after it, while a thread that is never joined runs others. */
#include <jungle_stm.h>

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

static tm_word stages, background;

static tm_status add(tm_word *counter) {
    return TM_ATOMICALLY(tx) {
        TM_TRY(tm_free(tx, tm_malloc(tx, 8)));
        TM_SET(tx, counter, TM_GET(tx, counter) + 1);
    } TM_DONE;
}

static void reach(const char *stage) {
    tm_status status = add(&stages);
    printf("%s %s %zu\n", stage, tm_status_name(status), nt_read(&stages));
}

static void at_exit(void) { reach("atexit"); }

__attribute__((constructor)) static void before_main(void) {
    atexit(at_exit);
    reach("constructor");
}

__attribute__((destructor)) static void after_main(void) { reach("destructor"); }

static void *run_for_ever(void *unused) {
    while (add(&background) == TM_OK) {
    }
    abort();
    return unused;
}

int main(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, run_for_ever, NULL);
    reach("main");
    return 0;
}
