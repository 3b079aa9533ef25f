// Unpacks gzip, narrows UTF-16 and finds line ends, in a buffer of fixed size.
#include "tools/sim/input.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

enum encoding { UNDECIDED, NARROW, UTF16_LITTLE, UTF16_BIG };

struct input {
    gzFile file;
    off_t file_bytes;
    enum encoding encoding;
    size_t start;
    size_t end;
    uint64_t lines_ended;
    bool after_return; // A line feed that comes next belongs to the last line's end.
    bool exhausted;
    char problem[160];
    char buffer[2 * INPUT_LINE_BYTES];
};

static size_t read_bytes(struct input *input, void *buffer, size_t bytes)
{
    const int count = gzread(input->file, buffer, (unsigned)bytes);
    if (count == (int)bytes)
        return bytes;
    input->exhausted = true;
    int code;
    gzerror(input->file, &code);
    if (code == Z_ERRNO)
        snprintf(input->problem, sizeof input->problem, "cannot be read: %s", strerror(errno));
    else if (code != Z_OK)
        snprintf(input->problem, sizeof input->problem, "is a gzip file that is %s; copy it again",
                 code == Z_BUF_ERROR ? "cut short" : "damaged");
    return count > 0 ? (size_t)count : 0;
}

// Every word that means something in a trace is ASCII, so other characters need not survive.
static size_t narrow(struct input *input, char *text, size_t bytes)
{
    if (input->encoding == NARROW)
        return bytes;
    if (bytes % 2 && !input->problem[0])
        strcpy(input->problem, "ends in the middle of a UTF-16 character; save it again");
    const size_t high = input->encoding == UTF16_LITTLE;
    for (size_t i = 0; i < bytes / 2; i++) {
        const unsigned unit = (uint8_t)text[2 * i + high] * 256U + (uint8_t)text[2 * i + 1 - high];
        const bool blank = unit == 0xfeff || unit == 0xa0;
        text[i] = (char)(unit < 0x80 ? unit : blank ? ' ' : '?');
    }
    return bytes / 2;
}

static bool begins_with(const struct input *input, const char *magic)
{
    return input->end >= strlen(magic) && !memcmp(input->buffer, magic, strlen(magic));
}

static void refuse_other_packing(struct input *input)
{
    static const struct {
        const char *magic;
        const char *problem;
    } packings[] = {
        {"\375\067zXZ", "is packed with xz; pipe it in: `xzcat FILE | upager sim -`"},
        {"\050\265\057\375", "is packed with zstd; pipe it in: `zstdcat FILE | upager sim -`"},
        {"BZh9", "is packed with bzip2; pipe it in: `bzcat FILE | upager sim -`"},
        {"PK\003\004", "is a zip archive or a spreadsheet; unpack it, or save it as CSV"},
    };
    for (size_t i = 0; i < sizeof packings / sizeof packings[0]; i++)
        if (begins_with(input, packings[i].magic))
            snprintf(input->problem, sizeof input->problem, "%s", packings[i].problem);
}

static void decide_encoding(struct input *input)
{
    refuse_other_packing(input);
    const char *const start = input->buffer;
    const bool two_units = input->end >= 4;
    input->encoding = NARROW;
    if (begins_with(input, "\377\376") || (two_units && start[0] && !start[1] && !start[3]))
        input->encoding = UTF16_LITTLE;
    else if (begins_with(input, "\376\377") || (two_units && !start[0] && start[1] && !start[2]))
        input->encoding = UTF16_BIG;
    else if (begins_with(input, "\357\273\277"))
        input->start = 3;
    input->end = narrow(input, input->buffer, input->end);
}

struct input *input_open(int fd)
{
    struct input *const input = calloc(1, sizeof *input);
    struct stat status;
    if (input && fstat(fd, &status) == 0 && S_ISREG(status.st_mode))
        input->file_bytes = status.st_size;
    if (!input || !(input->file = gzdopen(fd, "rb"))) {
        close(fd);
        free(input);
        return NULL;
    }
    gzbuffer(input->file, INPUT_LINE_BYTES / 2);
    input->end = read_bytes(input, input->buffer, INPUT_LINE_BYTES);
    return input;
}

void input_close(struct input *input)
{
    if (input)
        gzclose(input->file);
    free(input);
}

struct span input_ahead(const struct input *input)
{
    return (struct span){input->buffer + input->start, input->buffer + input->end};
}

static void refill(struct input *input)
{
    input->end -= input->start;
    memmove(input->buffer, input->buffer + input->start, input->end);
    input->start = 0;
    char *const room = input->buffer + input->end;
    const size_t count = read_bytes(input, room, INPUT_LINE_BYTES);
    input->end += input->encoding == UNDECIDED ? count : narrow(input, room, count);
}

ssize_t input_read(void *context, void *buffer, size_t bytes)
{
    struct input *const input = context;
    if (input->start == input->end && !input->exhausted)
        refill(input);
    if (bytes > input->end - input->start)
        bytes = input->end - input->start;
    memcpy(buffer, input->buffer + input->start, bytes);
    input->start += bytes;
    return !bytes && input->problem[0] ? -EIO : (ssize_t)bytes;
}

static const char *last_separator_end(const char *start, const char *end)
{
    for (const char *cut = end; cut > start; cut--)
        if (cut[-1] == ' ' || cut[-1] == '\t' || cut[-1] == ',' || cut[-1] == ';')
            return cut;
    return end;
}

bool input_line(struct input *input, struct line *line)
{
    if (input->encoding == UNDECIDED)
        decide_encoding(input);
    // A whole line is then in the buffer, and so is a fair sample of what follows a header.
    while (input->end - input->start <= INPUT_LINE_BYTES && !input->exhausted)
        refill(input);
    if (input->after_return && input->start < input->end && input->buffer[input->start] == '\n')
        input->start++;
    if (input->start == input->end || input->problem[0])
        return false;

    const struct span ahead = input_ahead(input);
    const bool may_overflow = ahead.end - ahead.start >= INPUT_LINE_BYTES;
    const char *const limit = may_overflow ? ahead.start + INPUT_LINE_BYTES : ahead.end;
    const char *end = ahead.start;
    while (end < limit && *end != '\n' && *end != '\r')
        end++;
    const bool ended = end < limit;
    line->number = input->lines_ended + 1;
    line->unfinished = !ended && may_overflow;
    line->text =
        (struct span){ahead.start, line->unfinished ? last_separator_end(ahead.start, end) : end};
    input->after_return = ended && *end == '\r';
    input->lines_ended += ended;
    input->start = (size_t)(line->text.end - input->buffer) + ended;
    return true;
}

const char *input_problem(const struct input *input)
{
    return input->problem[0] ? input->problem : NULL;
}

double input_progress(const struct input *input)
{
    return input->file_bytes ? (double)gzoffset(input->file) / (double)input->file_bytes : -1;
}
