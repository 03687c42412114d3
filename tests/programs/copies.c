/* Has a static copy of Jungle, and loads a plugin that has another: copies PLUGIN own|plugin
 *
 * The second argument says which copy is used first. */
#include "plugin.h"

#include <jungle_stm.h>

#include <pthread.h>
#include <string.h>

static tm_word counter, attempts;

static void *add_ten(void *unused) {
    nt_fetch_add(&counter, 10, NULL);
    return unused;
}

/* Runs inside the plugin's transaction, which this copy must see and be able to disturb. */
static void interfere_once(void) {
    if (!tm_current()) {
        exit(1);
    }
    if (attempts++ == 0) {
        pthread_t thread;
        pthread_create(&thread, NULL, add_ten, NULL);
        pthread_join(thread, NULL);
    }
}

static void *add_through_plugin(void *unused) {
    for (int i = 0; i < 100000; i++) {
        plugin_add(&counter, NULL);
    }
    return unused;
}

int main(int argc, char **argv) {
    if (argc != 3 || (strcmp(argv[2], "own") == 0 && tm_commit(tm_start()) != TM_OK)) {
        return 1;
    }
    load_plugin(argv[1]);
    plugin_add(&counter, interfere_once);

    pthread_t thread;
    pthread_create(&thread, NULL, add_through_plugin, NULL);
    for (int i = 0; i < 100000; i++) {
        TM_ATOMICALLY(tx) {
            TM_SET(tx, &counter, TM_GET(tx, &counter) + 1);
        } TM_DONE;
    }
    pthread_join(thread, NULL);
    printf("%zu after %zu attempts\n", counter, attempts);
    return 0;
}
