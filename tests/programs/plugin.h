/* Loading plugin.c. */
#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

static void (*plugin_add)(uintptr_t *counter, void (*meanwhile)(void));

static void *load_plugin(const char *path) {
    void *plugin = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    if (!plugin) {
        fprintf(stderr, "%s\n", dlerror());
        exit(1);
    }
    *(void **)&plugin_add = dlsym(plugin, "plugin_add");
    return plugin;
}
