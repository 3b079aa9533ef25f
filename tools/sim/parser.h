// What the parsers of the trace forms share.
#ifndef UPAGER_SIM_PARSER_H
#define UPAGER_SIM_PARSER_H

#include "tools/sim/trace.h"
#include "tools/sim/words.h"

enum {
    BATCH_REFERENCES = 4096,
    // A batch ends with a whole line, and a reference takes at least two bytes of one.
    BATCH_ROOM = BATCH_REFERENCES + INPUT_LINE_BYTES / 2 + 1,
    NO_COLUMN = -1,
};

// A line of column names.
struct header {
    uint64_t line_number; // 0 while there has been none.
    char separator;       // A space stands for any run of blanks.
    int column_count;
    int number_column;
    int access_column;
    bool flags_writes; // The access column holds yes or no.
    bool addresses;    // Its heading says so; or it says pages; or neither.
    bool pages;
    bool commented; // It follows a #, as NumPy writes it.
};

struct trace {
    struct input *input;
    struct recording *recording;
    struct trace_options options;
    struct trace_outcome outcome;

    // Parses `line`, or returns false and sets the problem. NULL until the first reference.
    bool (*parse)(struct trace *trace);
    struct line line;
    struct header header;
    enum trace_numbers numbers;
    bool page_column;     // The numbers are pages, whatever their base.
    bool in_comment;      // The rest of an unfinished line is a comment.
    bool may_be_decimal;  // No "address" so far has shown that it is hexadecimal.
    bool may_be_pages;    // And each is small enough to look like a page number.
    size_t list_width;    // How many numbers every line of a list has had; SIZE_MAX if they differ.
    uint64_t title_lines; // Skipped before the first reference.
    uint64_t first_title; // The line number of the first.
    bool finished;
    uint64_t total;
    size_t count;
    struct reference batch[BATCH_ROOM];
};

static inline bool parser_reads_addresses(const struct trace *trace)
{
    return trace->numbers != NUMBERS_PAGES && !trace->page_column;
}

void parser_add(struct trace *trace, uint64_t number, bool write);

// Reads a page number or an address, as trace->numbers says.
bool parser_number(struct trace *trace, struct span word, uint64_t *number);

// Sets the problem to "line N: 'WORD' " and the phrase. Returns false.
bool parser_reject(struct trace *trace, struct span word, const char *phrase);

void parser_note(struct trace *trace, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

// Numbers alone, each perhaps with r or w attached: "7, 0, 1w".
bool parse_list(struct trace *trace);
// Numbers with the access as a word of its own: "R 0x1000", "1000 w", " S 04001000,8".
bool parse_accesses(struct trace *trace);
// Tries the line as either of those. On success it is the trace's first, and `parse` is set.
bool parse_first_words(struct trace *trace);

// Splits the line as a header. Its number_column is NO_COLUMN unless it names pages or addresses.
struct header header_read(const struct trace *trace);
// Whether the line has the header's separator and as many fields.
bool header_fits(const struct header *header, struct span text);
// Tries the line as the first row under trace->header. On success `parse` is set.
bool parse_first_row(struct trace *trace);

#endif
