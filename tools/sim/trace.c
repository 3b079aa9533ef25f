// Tells a trace's form from its first lines, and hands out its references in batches.
#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "pager/record/reader.h"
#include "tools/sim/parser.h"

enum {
    MOST_TITLE_LINES = 100,
    MOST_COLUMNS = 4, // With as few numbers on every line, a list may be a table with no header.
    LEAST_ROWS = 3,
    PROCESS_SHIFT = 40, // Above any page number of a 52-bit address; 24 bits hold any process id.
};

struct trace *trace_open(int fd, const struct trace_options *options)
{
    struct input *const input = input_open(fd);
    struct trace *const trace = input ? calloc(1, sizeof *trace) : NULL;
    if (!trace) {
        input_close(input);
        return NULL;
    }
    trace->input = input;
    trace->options = *options;
    trace->header.number_column = NO_COLUMN;
    const struct span start = input_ahead(input);
    if (recording_has_magic(start.start, span_length(start))) {
        trace->numbers = NUMBERS_HEX;
        trace->recording = recording_open((struct recording_source){input_read, input});
        if (!trace->recording) {
            trace_close(trace);
            return NULL;
        }
    }
    return trace;
}

struct trace *trace_open_bytes(const void *bytes, size_t length,
                               const struct trace_options *options)
{
    const int fd = memfd_create("trace", MFD_CLOEXEC);
    if (fd < 0)
        return NULL;
    if (pwrite(fd, bytes, length, 0) == (ssize_t)length)
        return trace_open(fd, options);
    close(fd);
    return NULL;
}

void trace_close(struct trace *trace)
{
    if (!trace)
        return;
    if (trace->recording)
        recording_close(trace->recording);
    input_close(trace->input);
    free(trace);
}

// Valgrind's own lines begin "==PID==" or "--PID--"; the rest are comments, rules and code fences.
static bool is_remark(struct span text)
{
    while (text.start < text.end && (*text.start == ' ' || *text.start == '\t'))
        text.start++;
    if (text.start == text.end)
        return false;
    const char first = *text.start;
    if (first == '%' || span_opens_comment(text))
        return true;
    return (first == '=' || first == '-' || first == '*' || first == '`') &&
           span_length(text) >= 2 && text.start[1] == first;
}

static bool has_digit(struct span text)
{
    while (text.start < text.end && !isdigit((uint8_t)*text.start))
        text.start++;
    return text.start < text.end;
}

// A first line that fails to parse is either a title or a mistake. It is a mistake when it begins
// as a reference does, and is not mostly words.
static bool looks_like_references(struct span text)
{
    unsigned numbers = 0;
    unsigned others = 0;
    bool begins_so = false;
    for (struct span word; word_next(&text, &word);) {
        const bool signed_number = span_length(word) > 1 && strchr("+-", *word.start);
        uint64_t address;
        const bool is_number =
            isdigit((uint8_t)word.start[signed_number]) ||
            (span_length(word) > 4 && has_digit(word) && word_number(word, 16, &address)) ||
            (span_length(word) == 1 && word_access(word) != ACCESS_UNKNOWN);
        if (!numbers && !others)
            begins_so = is_number;
        numbers += is_number;
        others += !is_number;
    }
    return begins_so ? numbers >= others : numbers > 3 && numbers > others;
}

static bool skip_title(struct trace *trace)
{
    const struct span text = span_trim(trace->line.text);
    if (memchr(text.start, '\0', span_length(text)) || trace->line.unfinished ||
        trace->title_lines == MOST_TITLE_LINES)
        return parser_reject(trace, text,
                             "is no reference, and neither is any line before it; `upager sim "
                             "--help` lists the forms of trace");
    if (!trace->title_lines++)
        trace->first_title = trace->line.number;
    trace->count = 0;
    trace->outcome.problem[0] = '\0';
    return true;
}

static bool refuse_unnamed_columns(struct trace *trace)
{
    snprintf(trace->outcome.problem, TRACE_TEXT_BYTES,
             "line %" PRIu64 ": no column is headed %.60s; name the one to read with --column, or "
             "put # before the line if it is a title",
             trace->header.line_number,
             trace->options.column ? trace->options.column : "page or address");
    return false;
}

// Takes the line as the first with references, as a header or as a title.
static bool parse_opening(struct trace *trace)
{
    const struct span text = trace->line.text;
    struct span rest = text;
    struct span word;
    if (!word_next(&rest, &word))
        return true;
    if (trace->options.bare)
        return parse_first_words(trace);

    const struct header *const header = &trace->header;
    const bool named = header->number_column != NO_COLUMN;
    const bool fits = header_fits(header, text);
    // One word, or words with only blanks between them, may be a title that mentions pages.
    const bool tabular = header->column_count > 1 && header->separator != ' ' && !header->commented;
    if (named && (tabular || fits) && parse_first_row(trace)) {
        trace->title_lines -= !header->commented;
        return true;
    }
    const struct header next = header_read(trace);
    if (named && tabular && next.number_column == NO_COLUMN) {
        // Only a row of units may come between a header and its data.
        return !has_digit(text) && !looks_like_references(text) && skip_title(trace);
    }
    trace->outcome.problem[0] = '\0';
    if (parse_first_words(trace)) {
        const bool unnamed =
            trace->options.column || (tabular && fits && trace->parse == parse_list);
        return !unnamed || refuse_unnamed_columns(trace);
    }
    if (next.number_column == NO_COLUMN && looks_like_references(text))
        return tabular && fits ? refuse_unnamed_columns(trace) : false;
    if (next.line_number || !fits)
        trace->header = next;
    return skip_title(trace);
}

static void consider_commented_header(struct trace *trace)
{
    struct header header = header_read(trace);
    header.commented = true;
    if (trace->header.number_column == NO_COLUMN && header.number_column != NO_COLUMN &&
        header.column_count > 1 && header.separator != ' ')
        trace->header = header;
}

static bool parse_line(struct trace *trace)
{
    if (trace->in_comment || is_remark(trace->line.text)) {
        if (!trace->parse)
            consider_commented_header(trace);
        trace->in_comment = trace->line.unfinished;
        return true;
    }
    if (!(trace->parse ? trace->parse(trace) : parse_opening(trace)) && !trace->line.unfinished)
        return false;
    if (trace->line.unfinished && trace->parse != parse_list)
        return parser_reject(trace, trace->line.text,
                             "is longer than 64 KiB, which only a list of numbers may be; put one "
                             "reference on each line");
    return !trace->outcome.problem[0];
}

static void set_problem(struct trace *trace, const char *problem)
{
    if (problem && !trace->outcome.problem[0])
        snprintf(trace->outcome.problem, TRACE_TEXT_BYTES, "%s", problem);
}

static void finish_text(struct trace *trace)
{
    set_problem(trace, input_problem(trace->input));
    if (!trace->total && !trace->count && trace->title_lines && !trace->outcome.problem[0])
        snprintf(trace->outcome.problem, TRACE_TEXT_BYTES,
                 "holds no references: line %" PRIu64 " is text, and no numbers follow that it "
                 "can read; `upager sim --help` lists the forms of trace",
                 trace->first_title);
    if (trace->may_be_pages && trace->parse)
        set_problem(trace, "has only small decimal numbers where addresses belong; say what they "
                           "are with --numbers pages or --numbers hex");
    else if (trace->may_be_decimal && trace->parse)
        parser_note(trace,
                    "the numbers are taken as hex addresses, though none has a letter or 0x; "
                    "--numbers pages or --numbers decimal says otherwise");
    const size_t width = trace->list_width;
    if (width > 1 && width <= MOST_COLUMNS && trace->total + trace->count >= LEAST_ROWS * width &&
        trace->options.numbers != NUMBERS_PAGES)
        parser_note(trace,
                    "every line has %zu numbers, and all are taken as references; if they are "
                    "columns, head the one to read with page or address",
                    width);
    if (trace->title_lines)
        parser_note(trace, "skipped %" PRIu64 " line%s of title before the first reference",
                    trace->title_lines, trace->title_lines == 1 ? "" : "s");
}

static void read_text(struct trace *trace)
{
    while (trace->count < BATCH_REFERENCES)
        if (!input_line(trace->input, &trace->line) || !parse_line(trace)) {
            trace->finished = true;
            finish_text(trace);
            return;
        }
}

static void finish_recording(struct trace *trace)
{
    const struct recording_outcome *const outcome = recording_outcome(trace->recording);
    set_problem(trace, input_problem(trace->input));
    set_problem(trace, outcome->problem);
    parser_note(trace, "a recording holds only the references that faulted: hits and prefetched "
                       "pages are missing, so compare policies on it with care");
    if (outcome->cut_short)
        parser_note(trace, "the recording was cut short, and is read up to its last whole block");
    if (outcome->thinning)
        parser_note(trace, "to fit its size limit, the recording ends with only 1 page in %u",
                    1U << outcome->thinning);
    if (outcome->lost_events)
        parser_note(trace, "the recording lost %" PRIu64 " events", outcome->lost_events);
}

static void read_recording(struct trace *trace)
{
    for (struct record record; trace->count < BATCH_REFERENCES;) {
        if (!recording_next(trace->recording, &record)) {
            trace->finished = true;
            finish_recording(trace);
            return;
        }
        if (record.kind != RECORD_EVENT || !event_is_fault(record.event.kind))
            continue;
        parser_add(trace, record.event.address, record.event.write);
        trace->batch[trace->count - 1].page ^= (uint64_t)(uint32_t)record.event.pid
                                               << PROCESS_SHIFT;
    }
}

size_t trace_read(struct trace *trace, const struct reference **references)
{
    trace->count = 0;
    if (!trace->finished)
        (trace->recording ? read_recording : read_text)(trace);
    trace->total += trace->count;
    if (!trace->total)
        set_problem(trace, "holds no references");
    trace->outcome.addresses = parser_reads_addresses(trace);
    *references = trace->batch;
    return trace->outcome.problem[0] ? 0 : trace->count;
}

const struct trace_outcome *trace_outcome(const struct trace *trace)
{
    return &trace->outcome;
}

double trace_progress(const struct trace *trace)
{
    return input_progress(trace->input);
}
