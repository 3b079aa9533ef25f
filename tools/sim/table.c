// The three ways in which `sim`, `model` and `lab` print results.
#include "tools/sim/table.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "pager/os/size.h"
#include "tools/status/text.h"

// Four significant digits, but never an exponent or a rounded whole part.
static void word_real(struct cell *cell, double number)
{
    if (number >= 1000 && number < 0x1p63)
        snprintf(cell->text, sizeof cell->text, "%s", text_count((uint64_t)round(number)).text);
    else
        snprintf(cell->text, sizeof cell->text, "%.4g", number);
}

struct cell table_cell(const json_t *value, enum cell_style style)
{
    struct cell cell = {"-"};
    const double number = json_number_value(value);
    if (json_is_string(value))
        snprintf(cell.text, sizeof cell.text, "%s", json_string_value(value));
    else if (!json_is_number(value))
        return cell;
    else if (style == CELL_COUNT)
        snprintf(cell.text, sizeof cell.text, "%s", text_count((uint64_t)round(number)).text);
    else if (style == CELL_PERCENT)
        snprintf(cell.text, sizeof cell.text, "%.2f%%", number * 100);
    else if (style == CELL_BYTES)
        snprintf(cell.text, sizeof cell.text, "%s", size_format((uint64_t)number).text);
    else if (style == CELL_SECONDS)
        snprintf(cell.text, sizeof cell.text, "%s",
                 text_duration((uint64_t)fmin(round(number * 1e6), 0x1p63)).text);
    else
        word_real(&cell, number);
    return cell;
}

// A NULL row is the headings.
static struct cell cell_at(const struct column *column, const json_t *row)
{
    if (row)
        return table_cell(json_object_get(row, column->key), column->style);
    struct cell cell;
    snprintf(cell.text, sizeof cell.text, "%s", column->heading);
    return cell;
}

void table_print(const struct column *columns, const json_t *rows)
{
    int widths[TABLE_MOST_COLUMNS] = {0};
    const size_t lines = json_array_size(rows) + 1;
    for (size_t line = 0; line < lines; line++)
        for (size_t i = 0; columns[i].key; i++) {
            const json_t *const row = line ? json_array_get(rows, line - 1) : NULL;
            const int width = (int)strlen(cell_at(&columns[i], row).text);
            widths[i] = width > widths[i] ? width : widths[i];
        }
    for (size_t line = 0; line < lines; line++)
        for (size_t i = 0; columns[i].key; i++) {
            const json_t *const row = line ? json_array_get(rows, line - 1) : NULL;
            const bool last = !columns[i + 1].key;
            const int width = columns[i].style != CELL_TEXT ? widths[i] : last ? 0 : -widths[i];
            printf("%*s%s", width, cell_at(&columns[i], row).text, last ? "\n" : "  ");
        }
}

static void print_csv_line(json_t *row, bool headings)
{
    const char *separator = "";
    for (void *at = json_object_iter(row); at; at = json_object_iter_next(row, at)) {
        const json_t *const value = json_object_iter_value(at);
        if (!json_is_string(value) && !json_is_number(value))
            continue;
        if (headings || json_is_string(value))
            printf("%s%s", separator,
                   headings ? json_object_iter_key(at) : json_string_value(value));
        else if (json_is_integer(value))
            printf("%s%" JSON_INTEGER_FORMAT, separator, json_integer_value(value));
        else
            printf("%s%.12g", separator, json_real_value(value));
        separator = ",";
    }
    putchar('\n');
}

void table_print_csv(const json_t *rows)
{
    print_csv_line(json_array_get(rows, 0), true);
    for (size_t i = 0; i < json_array_size(rows); i++)
        print_csv_line(json_array_get(rows, i), false);
}

void table_print_json(const json_t *document)
{
    json_dumpf(document, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(12));
    putchar('\n');
}
