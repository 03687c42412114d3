/* A broken back end, for one thread: it ends by undoing its last write that changed a word. */
#include "../../backends/mutex.h"

static word *last_address, last_old_value;

static inline void remember_and_write(word *address, word value) {
    if (*address != value) {
        last_address = address;
        last_old_value = *address;
    }
    *address = value;
}

#undef TX_WRITE
#define TX_WRITE(tx, address, value) remember_and_write(address, value)
/* Nodes are kept, so that an undone removal does not leave a dangling pointer. */
#undef TX_FREE
#define TX_FREE(tx, address, bytes) (void)(address)
#define BACKEND_THREAD_END() (*last_address = last_old_value)
