// Sizes as people write and read them.
#ifndef UPAGER_OS_SIZE_H
#define UPAGER_OS_SIZE_H

#include <stdint.h>

#define KIB (UINT64_C(1) << 10)
#define MIB (UINT64_C(1) << 20)
#define GIB (UINT64_C(1) << 30)

struct size_text {
    char text[24];
};

// Reads "64M", "64 MiB", "0.5g", "512Mi", "4096" or "10%" of this machine's memory. Units are
// powers of 1024. Returns NULL, or why the text is no size, as a phrase that follows the text.
const char *size_parse(const char *text, uint64_t *bytes);

// Gives "512 B", "64 MiB" or "1.5 GiB".
struct size_text size_format(uint64_t bytes);

#endif
