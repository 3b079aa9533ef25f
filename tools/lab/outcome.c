// Gathers an experiment's tables as JSON, and prints them.
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "tools/lab/lab.h"

enum { TEXT_COLUMNS = 80 };

static const char *const unit_names[] = {
    [CELL_COUNT] = "count", [CELL_REAL] = "number",     [CELL_PERCENT] = "share",
    [CELL_BYTES] = "bytes", [CELL_SECONDS] = "seconds",
};

json_t *lab_table(struct lab *lab, const char *key, const char *title, enum cell_style style,
                  const char *source)
{
    json_t *const table = json_pack("{ss ss ss ss? s[]}", "key", key, "title", title, "unit",
                                    unit_names[style], "predicted_by", source, "rows");
    if (json_array_append_new(lab->tables, table) == 0)
        return table;
    lab_fail(lab, "there is not enough memory for the results");
    return NULL;
}

static json_t *number_to_json(double number)
{
    if (!isfinite(number))
        return json_null();
    return number == floor(number) ? json_integer((json_int_t)number) : json_real(number);
}

void lab_row(json_t *table, const char *label, double predicted, double measured)
{
    json_array_append_new(json_object_get(table, "rows"),
                          json_pack("{ss so so}", "case", label, "predicted",
                                    number_to_json(predicted), "measured",
                                    number_to_json(measured)));
}

struct label label(const char *format, ...)
{
    struct label result;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(result.text, sizeof result.text, format, arguments);
    va_end(arguments);
    return result;
}

void lab_note(struct lab *lab, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    json_array_append_new(lab->notes, json_vsprintf(format, arguments));
    va_end(arguments);
}

void lab_fail(struct lab *lab, const char *format, ...)
{
    if (lab->failed)
        return;
    lab->failed = true;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(lab->error.message, sizeof lab->error.message, format, arguments);
    va_end(arguments);
}

json_t *lab_run(const struct experiment *experiment, const char *swap_dir,
                struct upager_error *error)
{
    struct lab lab = {.swap_dir = swap_dir, .tables = json_array(), .notes = json_array()};
    const bool holds = experiment->run(&lab);
    // clang-format off
    json_t *const outcome = json_pack("{ss ss ss ss sb so so}",
        "name", experiment->name,
        "summary", experiment->summary,
        "setup", experiment->setup,
        "claim", experiment->claim,
        "holds", holds,
        "notes", lab.notes,
        "tables", lab.tables);
    // clang-format on
    if (!outcome)
        lab_fail(&lab, "there is not enough memory for the results");
    if (!lab.failed)
        return outcome;
    *error = lab.error;
    json_decref(outcome);
    return NULL;
}

static const char *text_of(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key));
}

static void print_paragraph(const char *opening, const char *text)
{
    int column = printf("%s", opening);
    while (*text) {
        const int length = (int)strcspn(text, " ");
        if (column + 1 + length > TEXT_COLUMNS)
            column = printf("\n") - 1;
        column += printf("%s%.*s", column ? " " : "", length, text);
        text += length + (text[length] == ' ');
    }
    putchar('\n');
}

static void print_table(const json_t *table)
{
    enum cell_style style = CELL_COUNT;
    while (strcmp(unit_names[style], text_of(table, "unit")) != 0)
        style++;
    printf("\n%s", text_of(table, "title"));
    if (text_of(table, "predicted_by"))
        printf(" (predicted by %s)", text_of(table, "predicted_by"));
    putchar('\n');
    const struct column columns[] = {{"case", "", CELL_TEXT},
                                     {"predicted", "predicted", style},
                                     {"measured", "measured", style},
                                     {0}};
    table_print(columns, json_object_get(table, "rows"));
}

void lab_print(const json_t *outcome)
{
    printf("%s: %s\n\n", text_of(outcome, "name"), text_of(outcome, "summary"));
    print_paragraph("", text_of(outcome, "setup"));
    const json_t *const tables = json_object_get(outcome, "tables");
    for (size_t i = 0; i < json_array_size(tables); i++)
        print_table(json_array_get(tables, i));
    putchar('\n');
    const json_t *const notes = json_object_get(outcome, "notes");
    for (size_t i = 0; i < json_array_size(notes); i++)
        print_paragraph("", json_string_value(json_array_get(notes, i)));
    const bool holds = json_is_true(json_object_get(outcome, "holds"));
    print_paragraph(holds ? "Shown:" : "NOT shown by this run:", text_of(outcome, "claim"));
}
