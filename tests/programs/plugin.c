/* A shared library that uses Jungle, also while it is being loaded and unloaded. */
#include <jungle_stm.h>

#include <stdlib.h>

static tm_word loads;

/* Adds 1 in a transaction, during which it calls `meanwhile`, unless that is null. */
void plugin_add(tm_word *counter, void (*meanwhile)(void)) {
    tm_status status = TM_ATOMICALLY(tx) {
        TM_SET(tx, counter, TM_GET(tx, counter) + 1);
        if (meanwhile) {
            meanwhile();
        }
    } TM_DONE;
    if (status != TM_OK) {
        abort();
    }
}

__attribute__((constructor)) static void at_load(void) { plugin_add(&loads, NULL); }

__attribute__((destructor)) static void at_unload(void) {
    plugin_add(&loads, NULL);
    if (nt_read(&loads) % 2 != 0) {
        abort();
    }
}
