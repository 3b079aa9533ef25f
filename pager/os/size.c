// Sizes as people write and read them.
#include "pager/os/size.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

static const char unit_letters[] = "KMGTPE";

static const char *skip_blanks(const char *text)
{
    return text + strspn(text, " \t");
}

// Reads plain decimals only: strtod would also take "inf", "0x10" and "1e3".
static const char *read_number(const char *text, long double *number)
{
    bool any_digit = false;
    for (*number = 0; isdigit((unsigned char)*text); text++, any_digit = true)
        *number = *number * 10 + (*text - '0');
    if (*text == '.') {
        long double divisor = 1;
        for (text++; isdigit((unsigned char)*text); text++, any_digit = true) {
            *number = *number * 10 + (*text - '0');
            divisor *= 10;
        }
        *number /= divisor;
    }
    return any_digit ? text : NULL;
}

static const char *read_unit(const char *text, long double *scale)
{
    *scale = 1;
    if (*text == '%') {
        *scale = (long double)sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE) / 100;
        return text + 1;
    }
    const char *const letter = *text ? strchr(unit_letters, toupper((unsigned char)*text)) : NULL;
    if (letter) {
        *scale = (long double)(UINT64_C(1) << (10 * (letter - unit_letters + 1)));
        text += tolower((unsigned char)text[1]) == 'i' ? 2 : 1;
    }
    return tolower((unsigned char)*text) == 'b' ? text + 1 : text;
}

const char *size_parse(const char *text, uint64_t *bytes)
{
    text = skip_blanks(text);
    if (!*text)
        return "is empty";
    if (*text == '-')
        return "is negative";
    long double number;
    long double scale;
    text = read_number(text, &number);
    if (!text)
        return "does not start with a number";
    const char *const unit = skip_blanks(text);
    if (*skip_blanks(read_unit(unit, &scale)))
        return "has a unit other than K, M, G, T or %";
    if (*unit == '%' && number > 100)
        return "is more than all of this machine's memory";
    if (!(number * scale < 0x1p62L))
        return "is too large";
    *bytes = (uint64_t)(number * scale);
    return NULL;
}

struct size_text size_format(uint64_t bytes)
{
    struct size_text result;
    if (bytes < KIB) {
        snprintf(result.text, sizeof result.text, "%u B", (unsigned)bytes);
        return result;
    }
    double amount = (double)bytes / 1024;
    const char *letter = unit_letters;
    for (; amount >= 1023.95; letter++)
        amount /= 1024;
    const bool whole = amount >= 100 || (unsigned)(amount * 10 + 0.5) % 10 == 0;
    snprintf(result.text, sizeof result.text, "%.*f %ciB", whole ? 0 : 1, amount, *letter);
    return result;
}
