// The words that traces are made of: numbers, addresses and kinds of access.
#ifndef UPAGER_SIM_WORDS_H
#define UPAGER_SIM_WORDS_H

#include "tools/sim/input.h"

enum access { ACCESS_UNKNOWN, ACCESS_READ, ACCESS_WRITE };

static inline size_t span_length(struct span span)
{
    return (size_t)(span.end - span.start);
}

struct span span_of(const char *text);
struct span span_trim(struct span span);

// Whether the word is one of those in the list, which spaces separate. Letter case is ignored.
bool word_among(struct span word, const char *list);

// Whether the text begins with // or #, other than a spreadsheet's error such as #N/A.
bool span_opens_comment(struct span text);

// Takes the next word off `rest`; false at its end, or at a comment. Blanks, commas, semicolons,
// bars, quotes and brackets separate words.
bool word_next(struct span *rest, struct span *word);

bool word_has_hex_prefix(struct span word);

// Reads a whole word in base 10 or 16, or in 16 after "0x". A spreadsheet's "7.0" is 7.
bool word_number(struct span word, unsigned base, uint64_t *number);

enum access word_access(struct span word);

#endif
