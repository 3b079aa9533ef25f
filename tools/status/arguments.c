// The parts of a command line that top, stat, limit and report read alike.
#include "tools/status/arguments.h"

#include <ctype.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tools/cli.h"
#include "tools/status/text.h"

int arguments_other(int letter, char **argv, const char *usage)
{
    if (letter == 'h') {
        fputs(usage, stdout);
        return 0;
    }
    const char short_form[] = {'-', (char)optopt, '\0'};
    const char *const word = argv[optind - 1];
    const struct long_text name = text_printable(strncmp(word, "--", 2) ? short_form : word);
    if (letter == ':')
        return cli_fail("the option %s needs a value", name.text);
    if (isdigit((unsigned char)optopt))
        return cli_fail("neither a size nor a process id can be negative");
    return cli_fail("%s has no option '%s'; `upager %s --help` lists them", argv[0], name.text,
                    argv[0]);
}

static int read_pid(const char *word, int32_t *pid)
{
    char *end;
    const long long number = strtoll(word, &end, 10);
    if (*end || number < 1 || number > INT32_MAX)
        return cli_fail(
            "'%s' is not a process id; give that of `upager run` or of a process under it",
            text_printable(word).text);
    *pid = (int32_t)number;
    return ARGUMENTS_ACCEPTED;
}

int arguments_read_job(int argc, char **argv, const char *usage, struct job_choice *choice,
                       bool *json, const char **size)
{
    const struct option options[] = {{"socket", required_argument, NULL, 's'},
                                     {"help", no_argument, NULL, 'h'},
                                     {json ? "json" : NULL, no_argument, NULL, 'j'},
                                     {0}};
    *choice = (struct job_choice){0};
    for (int letter; (letter = getopt_long(argc, argv, ":h", options, NULL)) != -1;) {
        if (letter == 's')
            choice->shared_socket = optarg;
        else if (letter == 'j' && json)
            *json = true;
        else
            return arguments_other(letter, argv, usage);
    }
    if (size && optind == argc)
        return cli_fail("the new limit is missing, as in `upager limit 512M`");
    if (size)
        *size = argv[--argc];
    if (argc - optind > 1)
        return cli_fail("there are too many arguments; `upager %s --help` shows the form", argv[0]);
    return optind < argc ? read_pid(argv[optind], &choice->pid) : ARGUMENTS_ACCEPTED;
}
