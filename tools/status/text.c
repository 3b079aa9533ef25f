// Counts, times and the user's own bytes, made fit to show.
#include "tools/status/text.h"

#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define REPLACEMENT_CHARACTER "\xef\xbf\xbd"

struct short_text text_count(uint64_t count)
{
    struct short_text result;
    char digits[24];
    const int length = snprintf(digits, sizeof digits, "%" PRIu64, count);
    char *next = result.text;
    for (int i = 0; i < length; i++) {
        if (i > 0 && (length - i) % 3 == 0)
            *next++ = ',';
        *next++ = digits[i];
    }
    *next = '\0';
    return result;
}

struct short_text text_rate(double rate)
{
    static const char *const suffixes[] = {"", "k", "M", "G"};
    struct short_text result;
    size_t scale = 0;
    for (; rate >= 999.5 && scale + 1 < sizeof suffixes / sizeof *suffixes; scale++)
        rate /= 1000;
    if (scale == 0 && (rate >= 9.95 || rate < 0.05))
        snprintf(result.text, sizeof result.text, "%.0f", rate);
    else
        snprintf(result.text, sizeof result.text, "%.*g%s",
                 scale      ? 3
                 : rate < 1 ? 1
                            : 2,
                 rate, suffixes[scale]);
    return result;
}

struct short_text text_duration(uint64_t microseconds)
{
    struct short_text result;
    const uint64_t seconds = (microseconds + 50000) / 1000000;
    if (microseconds < 1000)
        snprintf(result.text, sizeof result.text, "%" PRIu64 " us", microseconds);
    else if (microseconds < 999500)
        snprintf(result.text, sizeof result.text, "%.3g ms", (double)microseconds / 1e3);
    else if (seconds < 60)
        snprintf(result.text, sizeof result.text, "%.1f s", (double)microseconds / 1e6);
    else if (seconds < 3600)
        snprintf(result.text, sizeof result.text, "%" PRIu64 " min %02" PRIu64 " s", seconds / 60,
                 seconds % 60);
    else
        snprintf(result.text, sizeof result.text, "%" PRIu64 " h %02" PRIu64 " min", seconds / 3600,
                 seconds / 60 % 60);
    return result;
}

// Returns the length of the character at `bytes`, or 0 if it is not valid UTF-8. The C library's
// decoder would do, but follows the locale, and JSON is UTF-8 in every locale.
static size_t read_character(const char *bytes, uint32_t *character)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    const uint8_t first = (uint8_t)bytes[0];
    *character = first;
    if (first < 0x80)
        return 1;
    if (first < 0xc0 || first >= 0xf8)
        return 0;
    const size_t length = first < 0xe0 ? 2 : first < 0xf0 ? 3 : 4;
    *character &= 0x7fU >> length;
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        *character = *character << 6 | (bytes[i] & 0x3f);
    }
    const bool surrogate = *character >= 0xd800 && *character <= 0xdfff;
    return *character < least[length] || *character > 0x10ffff || surrogate ? 0 : length;
}

static bool steers_terminal(uint32_t character)
{
    return character < 0x20 || (character >= 0x7f && character <= 0x9f) ||
           (character >= 0x2028 && character <= 0x202e) ||
           (character >= 0x2066 && character <= 0x2069);
}

struct long_text text_printable(const char *bytes)
{
    struct long_text result;
    char *next = result.text;
    while (*bytes && next + 4 < result.text + sizeof result.text) {
        uint32_t character;
        const size_t length = read_character(bytes, &character);
        if (length && !steers_terminal(character))
            next = mempcpy(next, bytes, length);
        else
            *next++ = strchr("\t\n\r", *bytes) ? ' ' : '?';
        bytes += length ? length : 1;
    }
    *next = '\0';
    return result;
}

struct long_text text_shell_word(const char *bytes)
{
    static const char plain[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
                                "0123456789_+-=.,/:@%";
    const struct long_text printable = text_printable(bytes);
    if (*bytes && !bytes[strspn(bytes, plain)])
        return printable;
    struct long_text result;
    char *next = stpcpy(result.text, "'");
    for (const char *from = printable.text; *from && next + 6 < result.text + sizeof result.text;
         from++)
        next = *from == '\'' ? stpcpy(next, "'\\''") : mempcpy(next, from, 1);
    stpcpy(next, "'");
    return result;
}

json_t *text_to_json(const char *bytes)
{
    char *const valid = malloc(strlen(bytes) * strlen(REPLACEMENT_CHARACTER) + 1);
    if (!valid)
        return NULL;
    char *next = valid;
    while (*bytes) {
        uint32_t character;
        const size_t length = read_character(bytes, &character);
        next = length ? mempcpy(next, bytes, length) : stpcpy(next, REPLACEMENT_CHARACTER);
        bytes += length ? length : 1;
    }
    json_t *const string = json_stringn(valid, (size_t)(next - valid));
    free(valid);
    return string;
}

json_t *count_to_json(uint64_t count)
{
    return json_integer(count < INT64_MAX ? (json_int_t)count : INT64_MAX);
}

json_t *counts_to_json(const uint64_t *counts, size_t length)
{
    json_t *const array = json_array();
    for (size_t i = 0; i < length; i++)
        json_array_append_new(array, count_to_json(counts[i]));
    return array;
}
