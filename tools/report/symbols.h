// Names the functions of recorded stacks from the files on this machine, never from the network.
#ifndef UPAGER_REPORT_SYMBOLS_H
#define UPAGER_REPORT_SYMBOLS_H

#include <jansson.h>

#include "pager/record/record.h"

struct symbols;

// NULL if memory runs out.
struct symbols *symbols_create(void);
void symbols_destroy(struct symbols *symbols);

// A list of strings that `symbols` keeps: the function at this address, and then those that were
// inlined into it. It is empty if the address has no name, and NULL if memory runs out.
const json_t *symbols_name(struct symbols *symbols, const struct stack_module *module,
                           uint64_t address);

// The paths of the modules that are missing, or are no longer the build that was recorded.
const json_t *symbols_unusable_files(const struct symbols *symbols);

#endif
