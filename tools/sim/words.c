// Splits a line into words, and reads them.
#include "tools/sim/words.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

enum kind { LETTER, SEPARATOR, COMMENT, MAYBE_BLANK };

static const uint8_t kinds[256] = {
    [' '] = SEPARATOR, ['\t'] = SEPARATOR,   ['\f'] = SEPARATOR,   [','] = SEPARATOR,
    [';'] = SEPARATOR, ['|'] = SEPARATOR,    ['"'] = SEPARATOR,    ['\''] = SEPARATOR,
    ['['] = SEPARATOR, [']'] = SEPARATOR,    ['('] = SEPARATOR,    [')'] = SEPARATOR,
    ['{'] = SEPARATOR, ['}'] = SEPARATOR,    ['#'] = COMMENT,      ['\032'] = SEPARATOR,
    ['/'] = COMMENT,   [0xc2] = MAYBE_BLANK, [0xef] = MAYBE_BLANK,
};

struct span span_of(const char *text)
{
    return (struct span){text, text + strlen(text)};
}

struct span span_trim(struct span span)
{
    while (span.start < span.end && isspace((unsigned char)*span.start))
        span.start++;
    while (span.start < span.end && isspace((unsigned char)span.end[-1]))
        span.end--;
    return span;
}

bool word_among(struct span word, const char *list)
{
    while (*list) {
        const size_t length = strcspn(list, " ");
        if (length == span_length(word) && !strncasecmp(list, word.start, length))
            return true;
        list += length + (list[length] == ' ');
    }
    return false;
}

// Text copied from a page holds no-break spaces, and files joined by cat hold byte-order marks.
static size_t separator_bytes(const char *at, const char *end)
{
    const enum kind kind = kinds[(uint8_t)*at];
    if (kind != MAYBE_BLANK)
        return kind == SEPARATOR;
    if (end - at >= 2 && !memcmp(at, "\302\240", 2))
        return 2;
    return end - at >= 3 && !memcmp(at, "\357\273\277", 3) ? 3 : 0;
}

bool span_opens_comment(struct span text)
{
    if (!span_length(text) || kinds[(uint8_t)*text.start] != COMMENT)
        return false;
    if (*text.start == '/')
        return span_length(text) >= 2 && text.start[1] == '/';
    struct span word = {text.start + 1, text.start + 1};
    while (word.end < text.end &&
           (isupper((uint8_t)*word.end) || (*word.end && strchr("/0!?", *word.end))))
        word.end++;
    return !word_among(word, "N/A DIV/0! VALUE! REF! NAME? NUM! NULL!");
}

bool word_next(struct span *rest, struct span *word)
{
    const char *at = rest->start;
    const char *const end = rest->end;
    for (size_t bytes; at < end && (bytes = separator_bytes(at, end));)
        at += bytes;
    word->start = at;
    while (at < end && (kinds[(uint8_t)*at] == LETTER ||
                        !(separator_bytes(at, end) || span_opens_comment((struct span){at, end}))))
        at++;
    word->end = rest->start = at;
    return at > word->start;
}

bool word_has_hex_prefix(struct span word)
{
    return span_length(word) > 2 && word.start[0] == '0' && (word.start[1] | 0x20) == 'x';
}

static unsigned digit_value(char character)
{
    const unsigned digit = (uint8_t)character - (unsigned)'0';
    const unsigned letter = ((uint8_t)character | 0x20U) - (unsigned)'a';
    return digit < 10 ? digit : letter < 6 ? letter + 10 : 16;
}

bool word_number(struct span word, unsigned base, uint64_t *number)
{
    if (word_has_hex_prefix(word)) {
        word.start += 2;
        base = 16;
    }
    uint64_t value = 0;
    const char *at = word.start;
    for (unsigned digit; at < word.end && (digit = digit_value(*at)) < base; at++)
        if (__builtin_mul_overflow(value, base, &value) ||
            __builtin_add_overflow(value, digit, &value))
            return false;
    *number = value;
    // Three zeros could be a group of thousands.
    return at > word.start &&
           (at == word.end || word_among((struct span){at, word.end}, ". .0 .00"));
}

// I is an instruction fetch and M a load and store, as Valgrind prints them.
enum access word_access(struct span word)
{
    if (span_length(word) == 1) {
        const int letter = *word.start | 0x20;
        if (letter == 'r' || letter == 'l' || letter == 'i')
            return ACCESS_READ;
        return letter == 'w' || letter == 's' || letter == 'm' ? ACCESS_WRITE : ACCESS_UNKNOWN;
    }
    if (!span_length(word) || isdigit((unsigned char)*word.start))
        return ACCESS_UNKNOWN;
    if (word_among(word, "read load fetch rd ld"))
        return ACCESS_READ;
    return word_among(word, "write store modify wr st") ? ACCESS_WRITE : ACCESS_UNKNOWN;
}
