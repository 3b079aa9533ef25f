// `upager stat`: prints a running job's statistics once.
#include <string.h>
#include <unistd.h>

#include "tools/cli.h"
#include "tools/status/arguments.h"
#include "tools/status/status.h"

static const char usage[] = "Usage: upager stat [PID] [--json] [--socket PATH]\n"
                            "Print a running job's statistics once.\n" ARGUMENTS_JOB_HELP
                            "      --json         Print them as `run --stats` writes them\n";

int command_stat(int argc, char **argv)
{
    struct job_choice choice;
    bool json = false;
    const int verdict = arguments_read_job(argc, argv, usage, &choice, &json, NULL);
    if (verdict != ARGUMENTS_ACCEPTED)
        return verdict;
    struct wire_status status;
    const int fd = finder_connect(&choice, &status);
    if (fd < 0)
        return EXIT_PAGER_FAILED;
    close(fd);
    if (!json) {
        status_print(stdout, &status, STATUS_RUNNING);
        return 0;
    }
    const int error = status_write_json(stdout, &status);
    clearerr(stdout);
    return error ? cli_fail("cannot write the output: %s", strerror(-error)) : 0;
}
