// A job's status as the statistics document.
#include <errno.h>
#include <stddef.h>
#include <string.h>

#include "tools/status/status.h"
#include "tools/status/text.h"

#define COUNTER(name)                              \
    {                                              \
#name, offsetof(struct upager_stats, name) \
    }

static const struct counter {
    const char *name;
    size_t offset;
} counters[] = {
    COUNTER(limit_bytes),      COUNTER(resident_bytes),      COUNTER(peak_resident_bytes),
    COUNTER(zero_faults),      COUNTER(soft_faults),         COUNTER(major_faults),
    COUNTER(pool_faults),      COUNTER(write_faults),        COUNTER(pages_read),
    COUNTER(pages_written),    COUNTER(read_requests),       COUNTER(write_requests),
    COUNTER(frames_scanned),   COUNTER(pages_stored),        COUNTER(pages_cleaned),
    COUNTER(pages_prefetched), COUNTER(surprise_writebacks), COUNTER(spared_writebacks),
    COUNTER(mapped_bytes),     COUNTER(standby_bytes),       COUNTER(pool_bytes),
    COUNTER(unpaged_bytes),    COUNTER(table_bytes),         COUNTER(policy_bytes),
    COUNTER(stored_bytes),     COUNTER(swap_bytes),          COUNTER(peak_swap_bytes),
    COUNTER(elapsed_us),       COUNTER(stalled_us),          COUNTER(last_victim),
    COUNTER(peak_table_bytes), COUNTER(packed_bytes),
};

// Four eviction counts and three latencies are written apart.
_Static_assert((sizeof counters / sizeof *counters + 4 + 3) * sizeof(uint64_t) ==
                   offsetof(struct upager_stats, reserved),
               "every field of struct upager_stats needs a key");

uint32_t status_listed_processes(const struct wire_status *status)
{
    return status->process_count < WIRE_PROCESSES ? status->process_count : WIRE_PROCESSES;
}

static json_t *processes_to_json(const struct wire_status *status)
{
    json_t *const list = json_array();
    for (uint32_t i = 0; i < status_listed_processes(status); i++) {
        const struct wire_process *const process = &status->processes[i];
        json_array_append_new(list,
                              json_pack("{si so so so so}", "pid", process->pid, "name",
                                        text_to_json(process->name), "resident_bytes",
                                        count_to_json(process->resident_bytes), "evicted_bytes",
                                        count_to_json(process->evicted_bytes), "faults",
                                        count_to_json(process->faults)));
    }
    return list;
}

bool status_add_counters(json_t *object, const struct upager_stats *stats,
                         const uint64_t frames_by_class[4])
{
    int failed = 0;
    for (size_t i = 0; i < sizeof counters / sizeof *counters; i++) {
        uint64_t value;
        memcpy(&value, (const char *)stats + counters[i].offset, sizeof value);
        failed |= json_object_set_new(object, counters[i].name, count_to_json(value));
    }
    failed |= json_object_set_new(object, "evictions_by_class",
                                  counts_to_json(stats->evictions_by_class, 4));
    failed |= json_object_set_new(object, "frames_by_class", counts_to_json(frames_by_class, 4));
    return !failed;
}

json_t *status_to_json(const struct wire_status *status)
{
    const struct upager_stats *const stats = &status->stats;
    json_t *const document =
        json_pack("{si si so so so}", "version", 1, "pid", status->pid, "command",
                  text_to_json(status->command), "policy", text_to_json(status->policy), "tracker",
                  text_to_json(status->tracker));
    int failed = !status_add_counters(document, stats, status->frames_by_class);
    if (status->mechanism != MECHANISM_AUTO) { // A recording does not keep it.
        failed |= json_object_set_new(document, "mechanism",
                                      json_string(mechanism_name(status->mechanism)));
        failed |= json_object_set_new(document, "mechanism_reason",
                                      text_to_json(status->mechanism_reason));
    }
    failed |= json_object_set_new(document, "fault_latency_us",
                                  json_pack("{so so so}", "p50",
                                            count_to_json(stats->fault_latency_p50_us), "p99",
                                            count_to_json(stats->fault_latency_p99_us), "max",
                                            count_to_json(stats->fault_latency_max_us)));
    failed |= json_object_set_new(document, "fault_latency_counts",
                                  counts_to_json(status->latency_counts, WIRE_LATENCY_BUCKETS));
    failed |=
        json_object_set_new(document, "waiting_share", json_real(status_waiting_share(stats)));
    failed |= json_object_set_new(document, "thrashing", json_boolean(status_is_thrashing(stats)));
    failed |= json_object_set_new(document, "process_count", json_integer(status->process_count));
    failed |= json_object_set_new(document, "processes", processes_to_json(status));
    if (!failed)
        return document;
    json_decref(document);
    return NULL;
}

int status_write_json(FILE *stream, const struct wire_status *status)
{
    json_t *const document = status_to_json(status);
    if (!document)
        return -ENOMEM;
    const bool written = json_dumpf(document, stream, JSON_INDENT(2)) == 0 &&
                         fputc('\n', stream) != EOF && fflush(stream) == 0;
    const int error = written ? 0 : -errno;
    json_decref(document);
    return error;
}
