// The forms that a report takes.
#include "tools/report/output.h"

#include <string.h>

#include "pager/os/size.h"
#include "tools/report/advice.h"
#include "tools/status/status.h"
#include "tools/status/text.h"
#include "tools/web/page.h"

WEB_ASSET(report_html, "tools/report/report.html");
WEB_ASSET(report_css, "tools/report/report.css");
WEB_ASSET(report_heat_js, "tools/report/heat.js");
WEB_ASSET(report_flame_js, "tools/report/flame.js");
WEB_ASSET(report_js, "tools/report/report.js");

enum { LISTED_SITES = 8, LISTED_LIMITS = 12 };

static const char *stack_of(const json_t *site)
{
    return json_string_value(json_object_get(site, "stack"));
}

static json_int_t faults_of(const json_t *site)
{
    return json_integer_value(json_object_get(site, "faults"));
}

static void write_curve_row(FILE *stream, const struct analysis *analysis, uint64_t limit_bytes)
{
    const uint64_t faults =
        advice_major_faults(&analysis->curve, &analysis->last.stats, limit_bytes);
    fprintf(stream, "%10s %14s %5.0f%%\n", size_format(limit_bytes).text, text_count(faults).text,
            100 * curve_share_at(&analysis->curve, CURVE_MAJOR_FAULTS, limit_bytes));
}

// The rows are at 1, 1.5, 2, 3, 4, 6... times the recorded limit.
static void write_curve(FILE *stream, const struct analysis *analysis, uint64_t advised_bytes)
{
    fprintf(stream, "\n%10s %14s\n", "Limit", "Major faults");
    uint64_t limit_bytes = analysis->curve.least_limit_bytes;
    for (int row = 0; row < LISTED_LIMITS && limit_bytes < advised_bytes; row++) {
        write_curve_row(stream, analysis, limit_bytes);
        limit_bytes += limit_bytes / (row % 2 ? 3 : 2);
    }
    write_curve_row(stream, analysis, advised_bytes);
}

static void write_sites(FILE *stream, const json_t *sites)
{
    double total = 0;
    for (size_t i = 0; i < json_array_size(sites); i++)
        total += (double)faults_of(json_array_get(sites, i));
    if (total > 0)
        fprintf(stream, "\n%7s  Function\n", "Faults");
    for (size_t i = 0; total > 0 && i < json_array_size(sites) && i < LISTED_SITES; i++) {
        const json_t *const site = json_array_get(sites, i);
        const char *const caller = stack_of(site);
        const char *const end = strchrnul(caller, ';');
        fprintf(stream, "%6.1f%%  %s, from %.*s\n", 100 * (double)faults_of(site) / total,
                *end ? end + 1 : "?", (int)(end - caller), caller);
    }
}

void report_write_text(FILE *stream, const struct report *report)
{
    const struct analysis *const analysis = report->analysis;
    const struct advice advice = advice_give(&analysis->curve, &analysis->last.stats);
    status_print(stream, &analysis->last, STATUS_ENDED);
    fprintf(stream, "\n%s\n", advice.sentence);
    if (advice.limit_bytes)
        write_curve(stream, analysis, advice.limit_bytes);
    write_sites(stream, json_object_get(report->document, "sites"));
    const json_t *const notes = json_object_get(report->document, "notes");
    for (size_t i = 0; i < json_array_size(notes); i++)
        fprintf(stream, "%sNote: %s\n", i ? "" : "\n",
                text_printable(json_string_value(json_array_get(notes, i))).text);
}

void report_write_json(FILE *stream, const struct report *report)
{
    json_dumpf(report->document, stream, 0);
    fputc('\n', stream);
}

void report_write_folded(FILE *stream, const struct report *report)
{
    const json_t *const stacks = json_object_get(report->document, "stacks");
    for (size_t i = 0; i < json_array_size(stacks); i++) {
        const json_t *const site = json_array_get(stacks, i);
        fprintf(stream, "%s %" JSON_INTEGER_FORMAT "\n", stack_of(site), faults_of(site));
    }
}

void report_write_page(FILE *stream, const struct report *report)
{
    char title[WIRE_TEXT_BYTES];
    snprintf(title, sizeof title, "upager report: %.100s", report->analysis->last.command);
    const char *const scripts[] = {report_heat_js, report_flame_js, report_js, NULL};
    web_page_write(stream,
                   &(struct web_page){title, report_css, report_html, scripts, report->document});
}
