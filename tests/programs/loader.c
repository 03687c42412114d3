/* Knows nothing of Jungle, and loads and unloads a plugin that uses it: loader PLUGIN
 *
 * Each thread outlives the dlclose, so Jungle's hook for its exit must still be there. */
#include "plugin.h"

#include <pthread.h>

static uintptr_t counter;

static void *use_plugin(void *path) {
    void *plugin = load_plugin(path);
    plugin_add(&counter, NULL);
    dlclose(plugin);
    return NULL;
}

int main(int argc, char **argv) {
    /* More rounds than a process has thread keys. */
    for (int round = 0; argc == 2 && round < 1100; round++) {
        pthread_t thread;
        pthread_create(&thread, NULL, use_plugin, argv[1]);
        pthread_join(thread, NULL);
    }
    printf("%zu\n", counter);
    return 0;
}
