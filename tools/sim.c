// `upager sim`: replays a trace through policies.
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "tools/cli.h"
#include "tools/sim/output.h"
#include "tools/sim/study.h"
#include "tools/status/arguments.h"
#include "tools/status/text.h"

enum {
    DEFAULT_SIZES = 5,
    MOST_JSON_STEP_FRAMES = 1000000, // Over all steps of all runs; the document is built in memory.
};

static bool needs_future(const char *spec)
{
    struct policy *const policy =
        policy_create(spec, 0, &(struct policy_host){.simulated = true}, NULL, 0);
    const bool needs = !policy || policy_needs_future(policy);
    policy_destroy(policy);
    return needs;
}

static bool must_hold(const struct request *request, const struct study *study)
{
    for (size_t i = 0; i < study->policy_count; i++)
        if (needs_future(study->policies[i]))
            return true;
    return !study->size_count || request->html_path || study->steps == STEPS_COLLECTED ||
           (study->steps && study->policy_count * study->size_count > 1);
}

static int check_step_count(const struct study *study, const struct replay *replay)
{
    uint64_t frames = 0;
    for (size_t i = 0; i < study->size_count; i++)
        frames += study->sizes[i] * study->policy_count * replay->references;
    if (study->steps != STEPS_COLLECTED || frames <= MOST_JSON_STEP_FRAMES)
        return 0;
    return cli_fail("--steps --json shows at most %s frames over all its steps; use a part of the "
                    "trace, or leave out --json",
                    text_count(MOST_JSON_STEP_FRAMES).text);
}

static int simulate(const struct request *request, struct replay *replay, json_t *results)
{
    struct study study = study_of(request);
    if (request->steps)
        study.steps = request->form == FORM_JSON ? STEPS_COLLECTED : STEPS_PRINTED;
    int status = must_hold(request, &study) ? replay_hold(replay) : 0;
    if (!status && !study.size_count)
        study_span(&study, replay, DEFAULT_SIZES);
    if (!status)
        status = check_step_count(&study, replay);
    if (!status)
        status = study_run(&study, replay, results);
    if (!status)
        status = results_print(replay, results);
    return status || !request->html_path ? status : html_write(replay, results);
}

int command_sim(int argc, char **argv)
{
    struct request request;
    int status = request_parse(argc, argv, &request);
    if (status != ARGUMENTS_ACCEPTED)
        return status;
    if (request.html_path && (status = html_check_path(&request)))
        return status;
    char name[sizeof(struct long_text) + 2];
    if (request.path && strcmp(request.path, "-") != 0)
        snprintf(name, sizeof name, "'%s'", text_printable(request.path).text);
    else
        snprintf(name, sizeof name, "%s", request.path ? "standard input" : "--refs");

    struct replay replay;
    json_t *const results = json_array();
    status = replay_open(&replay, &request, name);
    if (!status)
        status = simulate(&request, &replay, results);
    json_decref(results);
    replay_close(&replay);
    return status;
}
