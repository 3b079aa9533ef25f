// `upager limit`: shrinks or grows a running job.
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "pager/os/size.h"
#include "tools/cli.h"
#include "tools/status/arguments.h"
#include "tools/status/query.h"
#include "tools/status/text.h"

enum { LARGEST_PID = 1 << 22 }; // The kernel's own bound, which is below every workable limit.

static const char usage[] =
    "Usage: upager limit [PID] SIZE [--socket PATH]\n"
    "Change a running job's limit to a SIZE such as 512M, 1.5G or 25%.\n" ARGUMENTS_JOB_HELP;

int command_limit(int argc, char **argv)
{
    struct job_choice choice;
    const char *size;
    const int verdict = arguments_read_job(argc, argv, usage, &choice, NULL, &size);
    if (verdict != ARGUMENTS_ACCEPTED)
        return verdict;
    uint64_t limit_bytes;
    const char *const problem = size_parse(size, &limit_bytes);
    if (problem)
        return cli_fail("the limit '%s' %s; write a size such as 512M", text_printable(size).text,
                        problem);
    if (!choice.pid && limit_bytes > 0 && limit_bytes <= LARGEST_PID &&
        !size[strspn(size, "0123456789")])
        return cli_fail("the new limit is missing, as in `upager limit %s 512M`", size);

    struct wire_status status;
    const int fd = finder_connect(&choice, &status);
    if (fd < 0)
        return EXIT_PAGER_FAILED;
    struct answer answer;
    int error = query_send(fd, WIRE_SET_LIMIT, (int64_t)limit_bytes);
    if (!error)
        error = query_receive(fd, WIRE_SET_LIMIT, query_now_ms() + QUERY_PATIENCE_MS, &answer);
    close(fd);
    if (error || answer.value < 0)
        return query_fail(status.pid, error, &answer);
    printf("job %d: limit changed from %s to %s\n", status.pid,
           size_format(status.stats.limit_bytes).text, size_format(limit_bytes).text);
    return 0;
}
