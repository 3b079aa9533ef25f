// A simulation's counts as JSON, and from that as a table or CSV.
#include <stdio.h>

#include "tools/cli.h"
#include "tools/sim/output.h"
#include "tools/sim/table.h"
#include "tools/status/text.h"

struct key {
    char text[32];
};

static size_t devices_of(const struct request *request, const struct device *devices[2])
{
    devices[0] = request->machine.device ? request->machine.device : &device_disk;
    devices[1] = &device_ssd;
    return request->machine.device ? 1 : 2;
}

static struct key seconds_key(const struct device *device)
{
    struct key key;
    snprintf(key.text, sizeof key.text, "%s_seconds", device->name);
    return key;
}

json_t *result_to_json(const struct request *request, const struct simulation *simulation)
{
    const struct tally tally = simulation_tally(simulation);
    // clang-format off
    json_t *const result = json_pack("{ss sI sI sI sI sI sf sI sI sI so}",
        "policy", policy_name(simulation_policy(simulation)),
        "frames", (json_int_t)simulation_frames(simulation),
        "references", (json_int_t)tally.references,
        "faults", (json_int_t)tally.faults,
        "writebacks", (json_int_t)tally.writebacks,
        "frames_scanned", (json_int_t)tally.frames_scanned,
        "miss_ratio", (double)tally.faults / (double)tally.references,
        "soft_faults", (json_int_t)tally.soft_faults,
        "cleanings", (json_int_t)tally.cleanings,
        "bytes_written", (json_int_t)tally.bytes_written,
        "evictions_by_class", counts_to_json(tally.evictions_by_class, CLASS_COUNT));
    // clang-format on
    const struct device *devices[2];
    for (size_t i = 0; i < devices_of(request, devices); i++)
        json_object_set_new(result, seconds_key(devices[i]).text,
                            json_real(device_seconds(devices[i], tally.faults, tally.writebacks)));
    return result;
}

static void print_table(const struct replay *replay, const json_t *results)
{
    const struct request *const request = replay->request;
    struct column columns[TABLE_MOST_COLUMNS] = {
        {"policy", "policy", CELL_TEXT},           {"frames", "frames", CELL_COUNT},
        {"faults", "faults", CELL_COUNT},          {"miss_ratio", "miss ratio", CELL_PERCENT},
        {"writebacks", "write-backs", CELL_COUNT},
    };
    size_t count = 5;
    if (request->machine.cleaner)
        columns[count++] = (struct column){"cleanings", "cleaned", CELL_COUNT};
    if (request->machine.page_bytes > PAGE_BYTES)
        columns[count++] = (struct column){"bytes_written", "written", CELL_BYTES};
    columns[count++] = (struct column){"frames_scanned", "scanned", CELL_COUNT};
    const struct device *devices[2];
    struct key keys[2];
    for (size_t i = 0; i < devices_of(request, devices); i++) {
        keys[i] = seconds_key(devices[i]);
        columns[count++] = (struct column){keys[i].text, devices[i]->name, CELL_SECONDS};
    }
    printf("%s reference%s to %s page%s\n\n", text_count(replay->references).text,
           replay->references == 1 ? "" : "s", text_count(replay->pages.count).text,
           replay->pages.count == 1 ? "" : "s");
    table_print(columns, results);
}

int results_print(const struct replay *replay, json_t *results)
{
    const struct request *const request = replay->request;
    if (request->form != FORM_JSON) {
        if (request->form == FORM_CSV)
            table_print_csv(results);
        else
            print_table(replay, results);
        return 0;
    }
    json_t *const document =
        json_pack("{si sI sI so sO}", "version", 1, "pages", (json_int_t)replay->pages.count,
                  "page_bytes", (json_int_t)request->machine.page_bytes, "notes",
                  notes_to_json(replay), "results", results);
    if (!document)
        return cli_fail("there is not enough memory for the results");
    table_print_json(document);
    json_decref(document);
    return 0;
}

json_t *notes_to_json(const struct replay *replay)
{
    const struct trace_outcome *const outcome = trace_outcome(replay->trace);
    json_t *const notes = json_array();
    for (size_t i = 0; i < outcome->note_count; i++)
        json_array_append_new(notes, json_string(outcome->notes[i]));
    return notes;
}
