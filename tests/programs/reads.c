/* Compiled to assembly under each model, to see what a non-transactional read has become. */
#include <jungle_stm.h>

tm_word independent(const tm_word *addr) { return nt_read(addr); }
tm_word dependent(const tm_word *addr) { return nt_read_dep(addr); }
