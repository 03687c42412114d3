// As reads.c.
#include <jungle_stm.hpp>

extern "C" long independent(const long &object) { return jungle::nt::read(object); }
extern "C" long dependent(const long &object) { return jungle::nt::read_dep(object); }
