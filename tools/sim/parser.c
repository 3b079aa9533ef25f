// Turns the parsers' numbers into references, and their failures into sentences.
#include "tools/sim/parser.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "wire.h"

enum { MOST_QUOTED_BYTES = 40 };

void parser_add(struct trace *trace, uint64_t number, bool write)
{
    struct reference reference = {.page = number, .block = WHOLE_PAGE, .write = write};
    if (parser_reads_addresses(trace)) {
        const unsigned shift = trace->options.page_shift;
        reference.page = number >> shift;
        reference.block = (uint16_t)((number - (reference.page << shift)) >> PAGE_SHIFT);
    }
    trace->batch[trace->count++] = reference;
}

bool parser_number(struct trace *trace, struct span word, uint64_t *number)
{
    if (word_number(word, trace->numbers == NUMBERS_HEX ? 16 : 10, number))
        return true;
    if (trace->numbers != NUMBERS_HEX && word_number(word, 16, number))
        return parser_reject(trace, word,
                             "is not a decimal number; give --numbers hex if these are "
                             "hexadecimal");
    return parser_reject(trace, word,
                         trace->numbers == NUMBERS_PAGES
                             ? "is not a page number; write a whole number from 0 to 2^64 - 1"
                             : "is not an address; write up to 16 hexadecimal digits");
}

bool parser_reject(struct trace *trace, struct span word, const char *phrase)
{
    char *const problem = trace->outcome.problem;
    const bool cut = span_length(word) > MOST_QUOTED_BYTES;
    if (memchr(trace->line.text.start, '\0', span_length(trace->line.text)))
        snprintf(problem, TRACE_TEXT_BYTES,
                 "line %" PRIu64 ": has a zero byte; a trace is text in UTF-8 or UTF-16",
                 trace->line.number);
    else
        snprintf(problem, TRACE_TEXT_BYTES, "line %" PRIu64 ": '%.*s%s' %s", trace->line.number,
                 cut ? MOST_QUOTED_BYTES : (int)span_length(word), word.start, cut ? "..." : "",
                 phrase);
    return false;
}

void parser_note(struct trace *trace, const char *format, ...)
{
    struct trace_outcome *const outcome = &trace->outcome;
    if (outcome->note_count == TRACE_MOST_NOTES)
        return;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(outcome->notes[outcome->note_count++], TRACE_TEXT_BYTES, format, arguments);
    va_end(arguments);
}
