/* Built with -DLOOPS=name, without vectorisation and with aligned loops, so that two loops differ
 * in the access alone. */
#include "loops.h"

#include <jungle_stm.h>

#ifdef LOOPS_ON_CELLS
enum { STRIDE = sizeof(tm_cell) / sizeof(word) };
#define NT_READ(address) nt_cell_read((tm_cell *)(address))
#define NT_WRITE(address, value) nt_cell_write((tm_cell *)(address), value)
#else
enum { STRIDE = 1 };
#define NT_READ nt_read
#define NT_WRITE nt_write
#endif

#define READ_LOOP(name, load)                                                                      \
    static word name(word *words, word unused) {                                                   \
        (void)unused;                                                                              \
        word sum = 0;                                                                              \
        for (word *address = words; address != words + LOOP_WORDS * STRIDE; address += STRIDE)     \
            sum += (load);                                                                         \
        return sum;                                                                                \
    }

#define WRITE_LOOP(name, store)                                                                    \
    static word name(word *words, word value) {                                                    \
        for (word *address = words; address != words + LOOP_WORDS * STRIDE; address += STRIDE)     \
            (void)(store);                                                                         \
        return 0;                                                                                  \
    }

READ_LOOP(plain_read_loop, *address)
READ_LOOP(nt_read_loop, NT_READ(address))
WRITE_LOOP(exchange_loop, __atomic_exchange_n(address, value, __ATOMIC_SEQ_CST))
WRITE_LOOP(nt_write_loop, NT_WRITE(address, value))

const struct loops LOOPS = {plain_read_loop, nt_read_loop, exchange_loop, nt_write_loop, STRIDE};
