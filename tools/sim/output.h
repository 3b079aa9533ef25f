// The forms that a simulation's results take.
#ifndef UPAGER_SIM_OUTPUT_H
#define UPAGER_SIM_OUTPUT_H

#include <jansson.h>

#include "tools/sim/replay.h"

// One element of `results`. NULL if memory runs out.
json_t *result_to_json(const struct request *request, const struct simulation *simulation);

json_t *notes_to_json(const struct replay *replay);

// Prints `results` in the form asked for.
int results_print(const struct replay *replay, json_t *results);

// Prints a line for each reference.
struct watcher steps_printer(void);
// Appends an object for each reference to the array.
struct watcher steps_collector(json_t *steps);

// Refuses a path that would destroy the trace or cannot be written, before any work is done.
int html_check_path(const struct request *request);
// The trace must be held.
int html_write(struct replay *replay, json_t *results);

#endif
