/* Reads from source files that fix their model at compile time. */
#ifndef MODELS_H
#define MODELS_H

#include <jungle_stm.h>

typedef tm_word (*word_reader)(const tm_word *addr);

tm_word read_under_sc(const tm_word *addr);
tm_word read_under_rmo(const tm_word *addr);
tm_word read_dep_under_rmo(const tm_word *addr);

#endif
