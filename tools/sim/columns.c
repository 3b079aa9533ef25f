// Traces that are tables with a header: CSV and its relatives.
#include <ctype.h>
#include <string.h>

#include "tools/sim/parser.h"

// Headings are compared without case, blanks, punctuation or a unit in brackets.
static const char page_headings[] = "page pages pagenumber pagenum pageno pagenr pageid vpn "
                                    "virtualpage virtualpagenumber";
static const char loose_page_headings[] = "reference ref block blocknumber key";
static const char address_headings[] = "address addresses addr vaddr va virtualaddress "
                                       "memoryaddress memaddr hexaddress addresshex byteaddress";
static const char access_headings[] = "op operation access accesstype rw readwrite optype";
static const char loose_access_headings[] = "type mode kind action event";
static const char flag_headings[] = "write iswrite written w dirty isdirty modified store isstore";

struct fields {
    struct span rest;
    char separator;
    bool done;
};

static struct fields fields_of(struct span text, char separator)
{
    return (struct fields){separator == ' ' ? span_trim(text) : text, separator, false};
}

static bool field_next(struct fields *fields, struct span *field)
{
    if (fields->done)
        return false;
    const char *at = fields->rest.start;
    for (bool quoted = false; at < fields->rest.end && (quoted || *at != fields->separator); at++)
        quoted ^= *at == '"';
    *field = span_trim((struct span){fields->rest.start, at});
    if (span_length(*field) >= 2 && *field->start == '"' && field->end[-1] == '"')
        *field = span_trim((struct span){field->start + 1, field->end - 1});
    fields->done = at == fields->rest.end;
    fields->rest.start = at + !fields->done;
    if (fields->separator == ' ')
        fields->rest = span_trim(fields->rest);
    return true;
}

static int count_fields(struct span text, char separator)
{
    struct fields fields = fields_of(text, separator);
    int count = 0;
    for (struct span field; field_next(&fields, &field);)
        count++;
    return count;
}

struct heading {
    char text[64];
};

static struct heading simplify(struct span field)
{
    struct heading heading = {0};
    size_t length = 0;
    for (const char *at = field.start; at < field.end && *at != '(' && *at != '['; at++)
        if ((isalnum((uint8_t)*at) || (uint8_t)*at >= 0x80) && length + 1 < sizeof heading.text)
            heading.text[length++] = (char)tolower((uint8_t)*at);
    return heading;
}

static int find_column(struct span text, char separator, const char *headings)
{
    struct fields fields = fields_of(text, separator);
    int column = 0;
    for (struct span field; field_next(&fields, &field); column++) {
        const struct heading heading = simplify(field);
        if (word_among(span_of(heading.text), headings))
            return column;
    }
    return NO_COLUMN;
}

static void find_columns(const struct trace *trace, struct header *header)
{
    const struct span text = trace->line.text;
    const char separator = header->separator;
    const int address_column = find_column(text, separator, address_headings);
    if (trace->options.column) {
        const struct heading wanted = simplify(span_of(trace->options.column));
        header->number_column = find_column(text, separator, wanted.text);
    } else {
        header->number_column = address_column;
        if (header->number_column == NO_COLUMN)
            header->number_column = find_column(text, separator, page_headings);
        if (header->number_column == NO_COLUMN && separator != ' ')
            header->number_column = find_column(text, separator, loose_page_headings);
    }
    header->addresses = address_column != NO_COLUMN && header->number_column == address_column;
    header->pages = header->number_column != NO_COLUMN &&
                    header->number_column == find_column(text, separator, page_headings);
    header->access_column = find_column(text, separator, access_headings);
    if (header->access_column == NO_COLUMN) {
        header->access_column = find_column(text, separator, flag_headings);
        header->flags_writes = header->access_column != NO_COLUMN;
    }
    if (header->access_column == NO_COLUMN)
        header->access_column = find_column(text, separator, loose_access_headings);
}

struct header header_read(const struct trace *trace)
{
    const struct span text = trace->line.text;
    struct header header = {.line_number = trace->line.number, .separator = ',', .column_count = 1};
    for (const char *separator = "\t;,|"; *separator; separator++) {
        const int count = count_fields(text, *separator);
        if (count > header.column_count) {
            header.separator = *separator;
            header.column_count = count;
        }
    }
    find_columns(trace, &header);
    if (header.column_count == 1 && header.number_column == NO_COLUMN) {
        header.separator = ' ';
        header.column_count = count_fields(text, ' ');
        find_columns(trace, &header);
    }
    // "Pages,120" is a fact about the file, not a header.
    struct fields fields = fields_of(text, header.separator);
    uint64_t number;
    for (struct span field; field_next(&fields, &field);)
        if (word_number(field, 10, &number))
            return (struct header){.number_column = NO_COLUMN};
    return header;
}

bool header_fits(const struct header *header, struct span text)
{
    return header->line_number && count_fields(text, header->separator) == header->column_count;
}

static enum access read_access(const struct header *header, struct span field)
{
    if (header->flags_writes && word_among(field, "1 1.0 true yes y t x"))
        return ACCESS_WRITE;
    if (header->flags_writes && (!span_length(field) || word_among(field, "0 0.0 false no n f")))
        return ACCESS_READ;
    return word_access(field);
}

static bool parse_row(struct trace *trace)
{
    const struct header *const header = &trace->header;
    const struct span text = span_trim(trace->line.text);
    struct span rest = text;
    struct span field;
    if (!word_next(&rest, &field))
        return true;
    struct span digits = {0};
    struct span access_field = {0};
    struct fields fields = fields_of(trace->line.text, header->separator);
    for (int column = 0; field_next(&fields, &field); column++) {
        if (column >= header->column_count && span_length(field) && !span_opens_comment(field))
            return parser_reject(trace, text, "has more fields than the header has names");
        if (column == header->number_column)
            digits = field;
        if (column == header->access_column)
            access_field = field;
    }
    if (!span_length(digits))
        return parser_reject(trace, text, "has no page or address in the header's column for it");
    enum access access = ACCESS_READ;
    if (header->access_column != NO_COLUMN)
        access = read_access(header, access_field.start ? access_field : span_of(""));
    if (access == ACCESS_UNKNOWN)
        return parser_reject(trace, span_length(access_field) ? access_field : text,
                             header->flags_writes ? "does not say whether it writes; write 0 or 1"
                                                  : "names no kind of access; write R or W");
    uint64_t number;
    if (!parser_number(trace, digits, &number))
        return false;
    parser_add(trace, number, access == ACCESS_WRITE);
    return true;
}

// A letter, a prefix or padding with zeros shows that an address is hexadecimal.
static bool row_looks_hex(const struct header *header, struct span text)
{
    struct fields fields = fields_of(text, header->separator);
    struct span field = span_of("");
    for (int column = 0; column <= header->number_column; column++)
        if (!field_next(&fields, &field))
            return false;
    uint64_t number;
    return word_number(field, 16, &number) &&
           (!word_number(field, 10, &number) ||
            (span_length(field) > 1 && *field.start == '0' && field.start[1] != '.'));
}

static bool column_looks_hex(const struct trace *trace)
{
    if (row_looks_hex(&trace->header, trace->line.text))
        return true;
    const struct span ahead = input_ahead(trace->input);
    for (struct span row = {ahead.start, ahead.start}; row.end < ahead.end; row.start = ++row.end) {
        while (row.end < ahead.end && *row.end != '\n' && *row.end != '\r')
            row.end++;
        if (row_looks_hex(&trace->header, row))
            return true;
        if (row.end == ahead.end)
            break;
    }
    return false;
}

bool parse_first_row(struct trace *trace)
{
    const struct header *const header = &trace->header;
    trace->numbers = trace->options.numbers;
    trace->may_be_decimal = trace->may_be_pages = false;
    trace->page_column = header->pages;
    const bool guessed = trace->numbers == NUMBERS_AUTO;
    if (guessed && !header->addresses)
        trace->numbers = NUMBERS_PAGES;
    else if (guessed)
        trace->numbers = column_looks_hex(trace) ? NUMBERS_HEX : NUMBERS_DECIMAL;
    if (!parse_row(trace))
        return false;
    if (guessed && trace->numbers == NUMBERS_DECIMAL)
        parser_note(trace, "the addresses are taken as decimal; --numbers hex says otherwise");
    if (header->access_column == NO_COLUMN && header->column_count > 1)
        parser_note(trace, "no column is headed op, access, type or write, so every reference is "
                           "taken as a read");
    trace->parse = parse_row;
    return true;
}
