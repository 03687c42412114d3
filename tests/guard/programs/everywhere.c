/* Preloaded into an ordinary program, this guards its globals and the start of its heap, so that
 * the program really runs on guarded pages. */
#include <jungle_stm.h>

#include <link.h>
#include <stdlib.h>

/* `jungle` itself loads this library too, before it has preloaded Jungle. */
#pragma weak tm_guard

static void guard(void *start, size_t bytes) {
    if (tm_guard(start, bytes) != TM_OK) {
        abort();
    }
}

/* The program comes first in the list. */
static int guard_globals(struct dl_phdr_info *object, size_t size, void *unused) {
    (void)size;
    (void)unused;
    for (int i = 0; i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[i];
        if (segment->p_type == PT_LOAD && segment->p_flags & PF_W) {
            size_t bytes = segment->p_memsz < 65536 ? segment->p_memsz : 65536;
            guard((void *)(object->dlpi_addr + segment->p_vaddr), bytes);
        }
    }
    return 1;
}

__attribute__((constructor)) static void guard_everywhere(void) {
    enum { HEAP_BYTES = 32768 };
    if (!getenv("JUNGLE_GUARD")) {
        return;
    }
    dl_iterate_phdr(guard_globals, NULL);
    void *block = malloc(HEAP_BYTES);
    guard(block, HEAP_BYTES);
    free(block);
}
