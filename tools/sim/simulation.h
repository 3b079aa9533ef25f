// One policy in one number of frames, fed with references.
#ifndef UPAGER_SIM_SIMULATION_H
#define UPAGER_SIM_SIMULATION_H

#include "pager/policy/policy.h"
#include "tools/sim/trace.h"

#define NEVER_AGAIN UINT32_MAX
#define NO_PAGE UINT32_MAX

// A reference to a page that is numbered densely from 0.
struct use {
    uint32_t page;
    uint32_t next; // For `opt`: the index of the page's next use, or NEVER_AGAIN.
    uint16_t block;
    bool write;
};

struct device {
    const char *name;
    double read_us;
    double write_us;
};

extern const struct device device_disk;
extern const struct device device_ssd;

// Zeros give the textbook's machine: 4 KiB pages, one victim a fault and no cleaner.
struct machine {
    uint32_t page_bytes;
    bool subpage; // Only a page's changed 4 KiB blocks are written.
    bool cleaner;
    struct policy_cleaning cleaning; // A lead of 0 stands for an eighth of the frames.
    uint32_t low_water;          // Reclaim starts at a fault that would leave fewer free frames,
    uint32_t high_water;         // and stops when it would leave this many.
    const struct device *device; // Told to the policy; it also drives the cleaner's clock.
};

struct tally {
    uint64_t references;
    uint64_t faults;
    uint64_t soft_faults; // Hits that found R clear.
    uint64_t writebacks;  // Victims with M set.
    uint64_t cleanings;
    uint64_t bytes_written;
    uint64_t frames_scanned;
    uint64_t evictions_by_class[CLASS_COUNT];
    uint32_t last_victim; // A page, or NO_PAGE.
};

static inline uint64_t tally_evictions(const struct tally *tally)
{
    uint64_t count = 0;
    for (unsigned i = 0; i < CLASS_COUNT; i++)
        count += tally->evictions_by_class[i];
    return count;
}

struct simulation;

// On failure returns NULL and writes a sentence.
struct simulation *simulation_create(const char *spec, uint32_t frames,
                                     const struct machine *machine, char *error,
                                     size_t error_bytes);
void simulation_destroy(struct simulation *simulation);

// Every page is below `page_count`, which never falls. False if memory runs out.
bool simulation_run(struct simulation *simulation, const struct use *uses, size_t count,
                    uint32_t page_count);

struct tally simulation_tally(const struct simulation *simulation);
const struct policy *simulation_policy(const struct simulation *simulation);
uint32_t simulation_frames(const struct simulation *simulation);
// The page in a frame, or NO_PAGE.
uint32_t simulation_page(const struct simulation *simulation, uint32_t frame);
size_t simulation_memory_bytes(const struct simulation *simulation);

// Sets each use's `next`. False if memory runs out.
bool uses_link(struct use *uses, size_t count, uint32_t page_count);

// How long the faults wait for the device. The cleaner's writes make no one wait.
double device_seconds(const struct device *device, uint64_t reads, uint64_t writes);

#endif
