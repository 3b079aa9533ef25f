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
    // The least that a fault spends on its way to the daemon and back, where no clock of ours runs.
    // It is most of the cost of a soft fault, or of one that the pool serves.
    FAULT_TRANSIT_US = 12,
};
static const double thrashing_waiting_share = 1.0 / 3;
// On a busy machine a fault's way to the daemon and back is far longer, so advice starts early.
static const double advising_waiting_share = 0.1;

uint64_t status_evictions(const struct upager_stats *stats)
{
    const uint64_t *const counts = stats->evictions_by_class;
    return counts[0] + counts[1] + counts[2] + counts[3];
}

uint64_t status_waiting_us(const struct upager_stats *stats)
{
    const uint64_t faults =
        stats->zero_faults + stats->soft_faults + stats->major_faults + stats->write_faults;
    return stats->stalled_us + faults * FAULT_TRANSIT_US;
}

double status_waiting_share(const struct upager_stats *stats)
{
    const uint64_t waiting_us = status_waiting_us(stats);
    if (waiting_us >= stats->elapsed_us)
        return waiting_us > 0;
    return (double)waiting_us / (double)stats->elapsed_us;
}

static bool needs_its_pages_again(const struct upager_stats *stats)
{
    const bool scattered = stats->major_faults >= THRASHING_LEAST_FAULTS &&
                           stats->major_faults >= stats->zero_faults / THRASHING_FIRST_TOUCHES &&
                           stats->major_faults >= status_evictions(stats) / THRASHING_PAGES_A_FAULT;
    const bool circling = stats->peak_swap_bytes > 0 &&
                          stats->pages_read / THRASHING_RETURNS >
                              (stats->peak_swap_bytes + stats->limit_bytes) / PAGE_BYTES;
    return scattered || circling;
}

bool status_is_thrashing(const struct upager_stats *stats)
{
    return needs_its_pages_again(stats) && status_waiting_share(stats) >= thrashing_waiting_share;
}

static void print_memory(const struct wire_status *status)
{
    const struct upager_stats *const stats = &status->stats;
    char swap[64] = "; nothing was paged out";
    if (status_evictions(stats) > 0)
        snprintf(swap, sizeof swap, ", %s in %s", size_format(stats->peak_swap_bytes).text,
                 stats->pages_written > 0 ? "swap" : "the compressed pool");
    cli_say(status->limit_changed ? "%s; peak %s in memory (the limit was changed to %s)%s"
                                  : "%s; peak %s of %s in memory%s",
            text_duration(stats->elapsed_us).text, size_format(stats->peak_resident_bytes).text,
            size_format(stats->limit_bytes).text, swap);
}

static void print_faults(const struct upager_stats *stats)
{
    cli_say("%s major and %s soft faults (p50 %s, p99 %s); read %s, wrote %s",
            text_count(stats->major_faults).text, text_count(stats->soft_faults).text,
            text_duration(stats->fault_latency_p50_us).text,
            text_duration(stats->fault_latency_p99_us).text,
            size_format(stats->pages_read * PAGE_BYTES).text,
            size_format(stats->pages_written * PAGE_BYTES).text);
}

static void print_advice(const struct wire_status *status, bool recorded)
{
    const struct upager_stats *const stats = &status->stats;
    cli_say("the job %swaited for pages at least %.0f%% of the time",
            status_is_thrashing(stats) ? "was thrashing: it " : "",
            100 * status_waiting_share(stats));
    if (stats->unpaged_bytes > stats->limit_bytes / 2)
        cli_say("%s of the limit went to stacks, shared and locked memory, which cannot be paged",
                size_format(stats->unpaged_bytes).text);
    // A job that pages fills what it is given.
    if (status->shared_socket[0] && stats->peak_resident_bytes < stats->limit_bytes / 4 * 3)
        cli_say("the shared daemon had less than the limit to give; run beside fewer jobs, or ask "
                "its administrator to raise its --limit");
    else
        cli_say("try a larger limit, such as --limit %" PRIu64 "M%s",
                (2 * stats->limit_bytes + MIB - 1) / MIB,
                recorded ? "" : ", or --record FILE to learn which would do");
}

void status_print_summary(const struct wire_status *status, const char *recording_path)
{
    const struct upager_stats *const stats = &status->stats;
    print_memory(status);
    if (status_evictions(stats) > 0)
        print_faults(stats);
    // The counts are of the whole run, and say nothing about a limit that held for part of it.
    if (!status->limit_changed && needs_its_pages_again(stats) &&
        status_waiting_share(stats) >= advising_waiting_share)
        print_advice(status, recording_path != NULL);
    if (recording_path)
        cli_say("next: upager report %s -o report.html", text_shell_word(recording_path).text);
}
