#define TM_MODEL TM_MODEL_SC
#include "models.h"

tm_word read_under_sc(const tm_word *addr) { return nt_read(addr); }
