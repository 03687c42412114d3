#define TM_MODEL TM_MODEL_RMO
#include "models.h"

tm_word read_under_rmo(const tm_word *addr) { return nt_read(addr); }
tm_word read_dep_under_rmo(const tm_word *addr) { return nt_read_dep(addr); }
