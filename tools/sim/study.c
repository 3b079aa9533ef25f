// The grid of policies and sizes.
#include "tools/sim/study.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "tools/cli.h"
#include "tools/sim/output.h"

struct study study_of(const struct request *request)
{
    struct study study = {.policy_count = request->policy_count, .size_count = request->size_count};
    for (size_t i = 0; i < request->policy_count; i++)
        study.policies[i] = request->policies[i];
    for (size_t i = 0; i < request->size_count; i++)
        study.sizes[i] = request->sizes[i];
    return study;
}

// Sizes rise by a constant factor, since miss ratios change most among the small ones.
void study_span(struct study *study, const struct replay *replay, size_t most)
{
    const double reserved = replay->request->machine.high_water;
    const double pages = replay->pages.count;
    const double least = fmax(1, pages / (double)(4 * most));
    study->size_count = 0;
    for (size_t i = 0; i < most; i++) {
        const double step = pages <= (double)most
                                ? fmin((double)i + 1, pages)
                                : least * pow(pages / least, (double)i / (double)(most - 1));
        const uint32_t size = (uint32_t)lround(reserved + step);
        if (!i || size > study->sizes[study->size_count - 1])
            study->sizes[study->size_count++] = size;
    }
}

// Runs `count` cells of the grid side by side.
static int run_cells(const struct study *study, struct replay *replay, size_t first, size_t count,
                     json_t *results)
{
    struct simulation **const simulations = calloc(count, sizeof(struct simulation *));
    if (!simulations)
        return cli_fail("there is not enough memory for the simulations");
    int status = 0;
    for (size_t i = 0; i < count && !status; i++)
        status = replay_create(replay, study->policies[(first + i) % study->policy_count],
                               study->sizes[(first + i) / study->policy_count], &simulations[i]);
    json_t *const steps = study->steps == STEPS_COLLECTED ? json_array() : NULL;
    const struct watcher watcher = steps ? steps_collector(steps) : steps_printer();
    if (!status)
        status = replay_run(replay, simulations, count, study->steps ? &watcher : NULL);
    for (size_t i = 0; i < count; i++) {
        json_t *const result = status ? NULL : result_to_json(replay->request, simulations[i]);
        if (result && steps)
            json_object_set(result, "steps", steps);
        if (!status && json_array_append_new(results, result))
            status = cli_fail("there is not enough memory for the results");
        simulation_destroy(simulations[i]);
    }
    if (study->steps == STEPS_PRINTED)
        putchar('\n');
    json_decref(steps);
    free(simulations);
    return status;
}

int study_run(const struct study *study, struct replay *replay, json_t *results)
{
    const size_t cells = study->policy_count * study->size_count;
    const size_t at_once = study->steps ? 1 : cells;
    int status = 0;
    for (size_t first = 0; first < cells && !status; first += at_once)
        status = run_cells(study, replay, first, at_once, results);
    return status;
}
