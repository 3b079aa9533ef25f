// The reference strings that several experiments use. Each fills `uses`, the same on every run.
#ifndef UPAGER_LAB_SCRIPTS_H
#define UPAGER_LAB_SCRIPTS_H

#include "tools/lab/trial.h"

// Random pages, the low-numbered ones far more often. Of every ten pages, `written_tenths` are
// written whenever they are used.
struct script script_skewed(struct use *uses, size_t count, uint32_t pages,
                            uint32_t written_tenths);

// The pages in order, round and round.
struct script script_loop(struct use *uses, size_t count, uint32_t pages, bool write);

// Reads that alternate between the `hot` first pages, at random, and a loop over the rest.
struct script script_hot_and_loop(struct use *uses, size_t count, uint32_t pages, uint32_t hot);

#endif
