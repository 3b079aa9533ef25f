// What the user chooses about paging. Plain data, so that it can cross a socket.
#ifndef UPAGER_ENGINE_SETTINGS_H
#define UPAGER_ENGINE_SETTINGS_H

#include "pager/os/size.h"
#include "pager/store/file/swap_file.h"
#include "pager/store/store.h"

#define LEAST_LIMIT_BYTES (8 * MIB)
#define MOST_PAGE_BYTES (2 * MIB)
enum { LEAST_UNITS_IN_LIMIT = 8, LEAST_REGION_FRAMES = 2, POLICY_SPEC_BYTES = 128 };

// How a libupager region differs from a job. Each is 0 or 1, and a job has 0 throughout.
struct scope {
    uint32_t frames_only;   // The limit bounds the frames, and not the pager or other memory.
    uint32_t one_mapping;   // The library makes it, children lack it, and its protection is fixed.
    uint32_t library_calls; // Its thread may ask for all that upager.h offers, on whole units.
    uint32_t exact;         // Every fault and victim is the one that the simulator would have.
};

struct settings {
    uint64_t limit_bytes;
    uint64_t swap_max_bytes; // With 0, evicted pages stay in the compressed pool.
    uint64_t page_bytes;
    char policy[POLICY_SPEC_BYTES];
    char tracker[WIRE_NAME_BYTES];
    char mechanism_reason[WIRE_REASON_BYTES];
    uint32_t mechanism;   // enum mechanism, but never MECHANISM_AUTO.
    uint32_t compression; // enum compression
    uint32_t io;          // enum io_method
    uint32_t cleaner;     // This and the next three are 0 or 1.
    uint32_t prefetch;
    uint32_t subpage;
    uint32_t encrypt;
    uint32_t swap_timeout_ms;
    uint32_t clean_age_ms;
    uint32_t clean_lead_frames; // This and the next two: 0 follows the rate of paging.
    uint32_t low_water_frames;
    uint32_t high_water_frames;
    uint32_t emulated_us[2]; // The least time that a read and a write take.
    uint32_t missed_references_percent;
    uint32_t missed_writes_percent;

    struct scope scope;
};

// Returns whether the settings work together; if not, writes a sentence with cause and fix.
bool settings_check(const struct settings *settings, char problem[WIRE_TEXT_BYTES]);

uint64_t settings_least_limit(const struct settings *settings);

// Whether pages are taken out with UFFDIO_MOVE. Otherwise they are closed, copied and dropped.
bool settings_move_pages(const struct settings *settings);

#endif
