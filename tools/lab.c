// `upager lab`: runs experiments on real faults.
#include <getopt.h>
#include <string.h>
#include <strings.h>

#include "tools/cli.h"
#include "tools/lab/lab.h"
#include "tools/sim/page_file.h"
#include "tools/status/arguments.h"
#include "tools/status/text.h"

WEB_ASSET(lab_html, "tools/lab/lab.html");
WEB_ASSET(lab_css, "tools/lab/lab.css");
WEB_ASSET(lab_js, "tools/lab/lab.js");

static const struct experiment *const experiments[] = {
#define EXPERIMENT(name) &experiment_##name,
#include "tools/lab/experiments.def"
#undef EXPERIMENT
};

enum { EXPERIMENT_COUNT = sizeof experiments / sizeof(struct experiment *) };

static const char usage[] =
    "Usage: upager lab [EXPERIMENT... | all] [--json] [--html FILE]\n"
    "Run experiments on real page faults, and print predictions beside measurements. Each takes\n"
    "seconds and needs no privilege. With none named, list them.\n\n"
    "      --json          Print JSON instead of tables\n"
    "      --html FILE     Also plot the results in one self-contained page\n"
    "      --swap-dir DIR  Where the swap files live, as for `upager run`\n"
    "  -h, --help          Print this help\n";

struct request {
    bool chosen[EXPERIMENT_COUNT];
    bool json;
    const char *html_path;
    const char *swap_dir;
};

static int list(const struct request *request)
{
    if (request->json || request->html_path)
        return cli_fail("an experiment is missing; name one, or all");
    for (size_t i = 0; i < EXPERIMENT_COUNT; i++)
        printf("%-12s %s\n", experiments[i]->name, experiments[i]->summary);
    puts("\n`upager lab NAME` runs one, and `upager lab all` every one.");
    return 0;
}

static bool choose(struct request *request, const char *name)
{
    bool known = false;
    for (size_t i = 0; i < EXPERIMENT_COUNT; i++)
        if (!strcasecmp(name, "all") || !strcasecmp(name, experiments[i]->name))
            known = request->chosen[i] = true;
    return known;
}

static int parse(int argc, char **argv, struct request *request)
{
    static const struct option options[] = {{"json", no_argument, NULL, 'j'},
                                            {"html", required_argument, NULL, 'H'},
                                            {"swap-dir", required_argument, NULL, 's'},
                                            {"help", no_argument, NULL, 'h'},
                                            {0}};
    for (int letter; (letter = getopt_long(argc, argv, ":h", options, NULL)) != -1;) {
        if (letter == 'j')
            request->json = true;
        else if (letter == 'H')
            request->html_path = optarg;
        else if (letter == 's')
            request->swap_dir = optarg;
        else
            return arguments_other(letter, argv, usage);
    }
    if (optind == argc)
        return list(request);
    for (; optind < argc; optind++)
        if (!choose(request, argv[optind]))
            return cli_fail("there is no experiment '%s'; `upager lab` lists them",
                            text_printable(argv[optind]).text);
    const int status = request->html_path ? page_file_check(request->html_path) : 0;
    return status ? status : ARGUMENTS_ACCEPTED;
}

static int run_chosen(const struct request *request, json_t *outcomes)
{
    for (size_t i = 0; i < EXPERIMENT_COUNT; i++) {
        if (!request->chosen[i])
            continue;
        struct upager_error error;
        json_t *const outcome = lab_run(experiments[i], request->swap_dir, &error);
        if (!outcome)
            return cli_fail("%s", text_printable(error.message).text);
        if (!request->json) {
            fputs(json_array_size(outcomes) ? "\n\n" : "", stdout);
            lab_print(outcome);
            fflush(stdout);
        }
        json_array_append_new(outcomes, outcome);
    }
    return 0;
}

int command_lab(int argc, char **argv)
{
    struct request request = {0};
    int status = parse(argc, argv, &request);
    if (status != ARGUMENTS_ACCEPTED)
        return status;
    json_t *const document = json_pack("{si s[]}", "version", 1, "experiments");
    if (!document)
        return cli_fail("there is not enough memory for the results");
    status = run_chosen(&request, json_object_get(document, "experiments"));
    if (!status && request.json)
        table_print_json(document);
    if (!status && request.html_path)
        status = page_file_save(request.html_path,
                                &(struct web_page){"upager lab", lab_css, lab_html,
                                                   (const char *const[]){lab_js, NULL}, document});
    json_decref(document);
    return status;
}
