// Prints rows of JSON as an aligned table or as CSV.
#ifndef UPAGER_SIM_TABLE_H
#define UPAGER_SIM_TABLE_H

#include <jansson.h>

enum { TABLE_MOST_COLUMNS = 16 };

// A string is printed as it is, whatever its column's style.
enum cell_style { CELL_TEXT, CELL_COUNT, CELL_REAL, CELL_PERCENT, CELL_BYTES, CELL_SECONDS };

// A list of columns ends with one that has no key.
struct column {
    const char *key;
    const char *heading;
    enum cell_style style;
};

struct cell {
    char text[160];
};

// A missing value is "-".
struct cell table_cell(const json_t *value, enum cell_style style);

void table_print(const struct column *columns, const json_t *rows);

// The columns are the first row's numbers and strings. No string may need quoting.
void table_print_csv(const json_t *rows);

// Prints a document of the JSON formats, and a newline.
void table_print_json(const json_t *document);

#endif
