// The trace forms that need no header: lists of numbers, and numbers with a kind of access.
#include <ctype.h>

#include "tools/sim/parser.h"
#include "wire.h"

// Takes the r or w off "7w" or "W7".
static bool strip_mark(struct span *word)
{
    if (span_length(*word) < 2)
        return false;
    const int last = word->end[-1] | 0x20;
    const int first = word->start[0] | 0x20;
    if (last == 'r' || last == 'w') {
        word->end--;
        return last == 'w';
    }
    if (first == 'r' || first == 'w')
        word->start++;
    return first == 'w';
}

// Long lists are plain page numbers, which this reads faster than the general loop. It
// stops before the first word that is anything else.
static const char *take_plain_pages(struct trace *trace, struct span text)
{
    enum { SAFE_DIGITS = 19 };
    while (text.start < text.end) {
        uint64_t page = 0;
        const char *at = text.start;
        for (; at < text.end && *at >= '0' && *at <= '9'; at++)
            page = page * 10 + (uint64_t)(*at - '0');
        if (at - text.start > SAFE_DIGITS || (at < text.end && *at != ' ' && *at != ','))
            break;
        if (at > text.start)
            trace->batch[trace->count++] = (struct reference){page, WHOLE_PAGE, false};
        text.start = at + (at < text.end);
    }
    return text.start;
}

// R prints the position of each line's first number, as in "[6] 3 0 4".
static struct span without_position(struct span text)
{
    const struct span trimmed = span_trim(text);
    const char *at = trimmed.start + 1;
    if (span_length(trimmed) == 0 || *trimmed.start != '[')
        return text;
    while (at < trimmed.end && isdigit((uint8_t)*at))
        at++;
    if (at == trimmed.end || *at != ']')
        return text;
    const struct span rest = span_trim((struct span){at + 1, text.end});
    return span_length(rest) && isdigit((uint8_t)*rest.start) ? rest : text;
}

bool parse_list(struct trace *trace)
{
    struct span rest = without_position(trace->line.text);
    const size_t first = trace->count;
    if (trace->numbers == NUMBERS_PAGES)
        rest.start = take_plain_pages(trace, rest);
    for (struct span word; word_next(&rest, &word);) {
        // The LIRS traces mark checkpoints with a star.
        if (span_length(word) == 1 && *word.start == '*')
            continue;
        struct span digits = word;
        const bool write = strip_mark(&digits);
        uint64_t number;
        if (!word_number(digits, trace->numbers == NUMBERS_HEX ? 16 : 10, &number))
            return parser_number(trace, word, &number);
        const bool guessed = trace->options.numbers == NUMBERS_AUTO;
        if (guessed && word_has_hex_prefix(digits) != (trace->numbers == NUMBERS_HEX))
            return parser_reject(trace, word,
                                 "mixes page numbers with addresses; say which they all are with "
                                 "--numbers pages or --numbers hex");
        parser_add(trace, number, write);
    }
    const size_t width = trace->count - first;
    if (width > 0 && width != trace->list_width)
        trace->list_width = trace->list_width ? SIZE_MAX : width;
    trace->in_comment = trace->line.unfinished && rest.start < rest.end;
    return true;
}

static bool is_decimal(struct span word)
{
    uint64_t number;
    return !word_has_hex_prefix(word) && word_number(word, 10, &number);
}

// Pin puts the instruction's own address and a colon first.
static bool first_word(struct span *rest, struct span *word)
{
    return word_next(rest, word) && (word->end[-1] != ':' || word_next(rest, word));
}

static bool access_follows(struct span rest)
{
    struct span word;
    return word_next(&rest, &word) && word_access(word) != ACCESS_UNKNOWN;
}

bool parse_accesses(struct trace *trace)
{
    struct span rest = trace->line.text;
    struct span word;
    for (bool more = first_word(&rest, &word); more;) {
        struct span partner;
        const bool paired = word_next(&rest, &partner);
        enum access access = word_access(word);
        const bool access_first = access != ACCESS_UNKNOWN;
        if (access_first && !paired)
            return parser_reject(trace, word, "has no address after it");
        if (!access_first && (!paired || (access = word_access(partner)) == ACCESS_UNKNOWN))
            return parser_reject(trace, span_trim(trace->line.text),
                                 "is not an address with R, W, l or s before or after it; remove "
                                 "the line, or put # before it");
        const struct span digits = access_first ? partner : word;
        uint64_t number;
        if (!parser_number(trace, digits, &number))
            return false;
        trace->may_be_decimal = trace->may_be_decimal && is_decimal(digits) &&
                                (*digits.start != '0' || span_length(digits) == 1);
        trace->may_be_pages = trace->may_be_pages && trace->may_be_decimal && number < PAGE_BYTES;
        parser_add(trace, number, access == ACCESS_WRITE);
        // A size or a count may follow.
        more = word_next(&rest, &word);
        if (more && is_decimal(word) && (access_first || !access_follows(rest)))
            more = word_next(&rest, &word);
    }
    return true;
}

// Where the list starts in "Reference string: 7, 0, 1". A short one is more likely a setting, and
// with no colon, the label must leave no doubt.
static const char *after_label(struct span text)
{
    const char *end = text.start;
    while (end < text.end && *end != ':' && *end != '=')
        end++;
    const bool has_colon = end < text.end;
    if (!has_colon)
        for (end = text.start; end < text.end && !isdigit((uint8_t)*end);)
            end++;
    struct span label = {text.start, end};
    struct span word = {0};
    for (struct span next; word_next(&label, &next);)
        word = next;
    struct span rest = {end + has_colon, text.end};
    unsigned count = 0;
    for (struct span item; count < 3 && word_next(&rest, &item) && isdigit((uint8_t)*item.start);)
        count++;
    const bool is_label = word_among(word, "string references refs sequence") ||
                          (has_colon && word_among(word, "pages trace stream accesses requests"));
    return is_label && count == 3 ? end + has_colon : text.start;
}

bool parse_first_words(struct trace *trace)
{
    trace->line.text.start = after_label(trace->line.text);
    struct span rest = trace->line.text;
    struct span word;
    if (!first_word(&rest, &word))
        return parser_reject(trace, span_trim(trace->line.text), "holds no reference");
    const bool has_access = word_access(word) != ACCESS_UNKNOWN || access_follows(rest);
    strip_mark(&word);
    trace->numbers = trace->options.numbers;
    if (trace->numbers == NUMBERS_AUTO)
        trace->numbers = has_access || word_has_hex_prefix(word) ? NUMBERS_HEX : NUMBERS_PAGES;
    trace->page_column = false;
    trace->may_be_decimal = trace->may_be_pages =
        has_access && trace->options.numbers == NUMBERS_AUTO;
    if (!(has_access ? parse_accesses : parse_list)(trace))
        return false;
    trace->parse = has_access ? parse_accesses : parse_list;
    return true;
}
