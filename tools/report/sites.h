// Adds up sampled faults by call stack.
//
// The sums are a JSON object whose keys are folded stacks, as flame-graph tools read them: the
// process's name and then its functions, outermost first, joined by semicolons.
#ifndef UPAGER_REPORT_SITES_H
#define UPAGER_REPORT_SITES_H

#include "tools/report/symbols.h"

// `symbols` may be NULL, and then no function has a name. False if memory runs out.
bool sites_add(json_t *sums, struct symbols *symbols, const struct stack *stack);

// A list of {"stack", "faults"}, the largest first.
json_t *sites_ranked(json_t *sums);

// The same by the innermost function alone, with its caller.
json_t *sites_ranked_by_function(json_t *sums);

#endif
