// The byte layout that the encoder and the decoder share. docs/formats.md describes it.
#ifndef UPAGER_RECORD_FORMAT_H
#define UPAGER_RECORD_FORMAT_H

#include <stddef.h>
#include <stdint.h>

#include "pager/record/record.h"

// The high bit and the line ends expose a transfer that treats the file as text.
#define FORMAT_MAGIC "\x89UPG\r\n\x1a\n"

enum {
    FORMAT_VERSION = 1,
    FORMAT_MAGIC_BYTES = sizeof FORMAT_MAGIC - 1,
    FILE_HEADER_BYTES = FORMAT_MAGIC_BYTES + 4,
    BLOCK_HEADER_BYTES = 8,
    BLOCK_BYTES = 64 << 10, // Before compression.
    BLOCK_PACKED_BYTES = BLOCK_BYTES + 1024,
    RECORD_BYTES = 12 << 10, // No record is longer; a stack with the longest paths comes nearest.
    LAST_BLOCK_BYTES = 6 << 10, // Holds the longest sample and the end mark, uncompressed.
    STATS_COUNTERS = offsetof(struct upager_stats, reserved) / sizeof(uint64_t),
};

// A record's first byte. The low three bits hold an enum event_kind, or are all set.
enum {
    TAG_KIND_MASK = 7,
    TAG_DETAIL_SHIFT = 3, // Two bits: the class, or 1 for a write.
    TAG_NEW_PID = 1 << 5,
    TAG_NEW_TIME = 1 << 6,
    TAG_NEXT_PAGE = 1 << 7,

    TAG_SAMPLE = 0x07,
    TAG_STACK = 0x0f,
    TAG_END = 0x17,
};
_Static_assert((int)EVENT_KIND_COUNT == TAG_KIND_MASK, "a new kind of event needs a new version");

// Events are stored as differences from these, which are zero at the start of each block.
struct event_history {
    int32_t pid;
    uint64_t time_us;
    uint64_t refault_distance;
    uint64_t page[EVENT_KIND_COUNT];
};

static inline bool event_has_distance(enum event_kind kind)
{
    return kind == EVENT_MAJOR_FAULT || kind == EVENT_PREFETCH;
}

#endif
