// Counts, times and the user's own bytes, made fit to show.
#ifndef UPAGER_STATUS_TEXT_H
#define UPAGER_STATUS_TEXT_H

#include <jansson.h>
#include <stdint.h>

#include "wire.h"

struct short_text {
    char text[32];
};

struct long_text {
    char text[3 * WIRE_TEXT_BYTES];
};

// Gives "1,234,567".
struct short_text text_count(uint64_t count);

// Gives "0", "7.5", "950", "12.3k" or "4.56M".
struct short_text text_rate(double rate);

// Gives "85 us", "12.5 ms", "3.2 s", "5 min 07 s" or "2 h 05 min".
struct short_text text_duration(uint64_t microseconds);

// For a terminal: invalid UTF-8, and characters that steer the cursor or the direction of text,
// become '?'; a tab or a line end becomes a space. What does not fit is left off.
struct long_text text_printable(const char *bytes);

// The same as one word of a shell command, quoted if it needs to be.
struct long_text text_shell_word(const char *bytes);

// A JSON string in which invalid UTF-8 has become U+FFFD. NULL if memory runs out.
json_t *text_to_json(const char *bytes);

// A JSON integer; the format's integers are signed, so the very largest counts are clipped.
json_t *count_to_json(uint64_t count);
json_t *counts_to_json(const uint64_t *counts, size_t length);

#endif
