// The closing lines of `run`, and the verdict on thrashing that they share with the other views.
#include <inttypes.h>

#include "pager/os/size.h"
#include "tools/cli.h"
#include "tools/status/status.h"
#include "tools/status/text.h"

enum {
    // A scan waits a lot too, but takes one fault for a whole window of pages.
    THRASHING_PAGES_A_FAULT = 16,
    THRASHING_FIRST_TOUCHES = 4, // With more for each major fault, the job is merely growing.
    THRASHING_LEAST_FAULTS = 1000,
    // A page that comes back this often is in the working set, however it is brought in.
    THRASHING_RETURNS = 4,
};
static const double thrashing_stalled_share = 0.5;

uint64_t status_evictions(const struct upager_stats *stats)
{
    const uint64_t *const counts = stats->evictions_by_class;
    return counts[0] + counts[1] + counts[2] + counts[3];
}

double status_stalled_share(const struct upager_stats *stats)
{
    if (stats->stalled_us >= stats->elapsed_us)
        return stats->stalled_us > 0;
    return (double)stats->stalled_us / (double)stats->elapsed_us;
}

bool status_is_thrashing(const struct upager_stats *stats)
{
    if (status_stalled_share(stats) < thrashing_stalled_share)
        return false;
    const bool scattered = stats->major_faults >= THRASHING_LEAST_FAULTS &&
                           stats->major_faults >= stats->zero_faults / THRASHING_FIRST_TOUCHES &&
                           stats->major_faults >= status_evictions(stats) / THRASHING_PAGES_A_FAULT;
    const bool circling = stats->peak_swap_bytes > 0 &&
                          stats->pages_read / THRASHING_RETURNS >
                              (stats->peak_swap_bytes + stats->limit_bytes) / PAGE_BYTES;
    return scattered || circling;
}

static void print_paging(const struct upager_stats *stats)
{
    cli_say("%s; peak %s of %s in memory, %s in swap", text_duration(stats->elapsed_us).text,
            size_format(stats->peak_resident_bytes).text, size_format(stats->limit_bytes).text,
            size_format(stats->peak_swap_bytes).text);
    cli_say("%s major and %s soft faults (p50 %s, p99 %s); read %s, wrote %s",
            text_count(stats->major_faults).text, text_count(stats->soft_faults).text,
            text_duration(stats->fault_latency_p50_us).text,
            text_duration(stats->fault_latency_p99_us).text,
            size_format(stats->pages_read * PAGE_BYTES).text,
            size_format(stats->pages_written * PAGE_BYTES).text);
}

static void print_thrashing(const struct upager_stats *stats, bool recorded)
{
    cli_say("the job was thrashing: it waited for pages %.0f%% of the time",
            100 * status_stalled_share(stats));
    if (stats->unpaged_bytes > stats->limit_bytes / 2)
        cli_say("%s of the limit went to stacks, shared and locked memory, which cannot be paged",
                size_format(stats->unpaged_bytes).text);
    cli_say("try a larger limit, such as --limit %" PRIu64 "M%s",
            (2 * stats->limit_bytes + MIB - 1) / MIB,
            recorded ? "" : ", or --record FILE to learn which would do");
}

void status_print_summary(const struct wire_status *status, const char *recording_path)
{
    const struct upager_stats *const stats = &status->stats;
    if (status_evictions(stats) == 0)
        cli_say("%s; peak %s of %s in memory; nothing was paged out",
                text_duration(stats->elapsed_us).text, size_format(stats->peak_resident_bytes).text,
                size_format(stats->limit_bytes).text);
    else
        print_paging(stats);
    if (status_is_thrashing(stats))
        print_thrashing(stats, recording_path != NULL);
    if (recording_path)
        cli_say("next: upager report %s -o report.html", text_shell_word(recording_path).text);
}
