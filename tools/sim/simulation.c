// The simulated machine: page table, free frames, write-back and cleaner around a policy.
#include "tools/sim/simulation.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "wire.h"

enum { CLEANING_BATCH = 64, WORD_BITS = 64 };

// A page's entry is 0 before its first use, then its frame with this bit, or else when it left.
#define RESIDENT (UINT64_C(1) << 63)
#define LEFT_REFERENCED (UINT64_C(1) << 62) // Beside when it left.

static const double hit_us = 0.1;

const struct device device_disk = {"disk", 7000, 8000};
const struct device device_ssd = {"ssd", 100, 600};

struct frame {
    uint32_t page;      // Or NO_PAGE.
    uint32_t next_free; // Victims' frames are used again in the order in which they were freed.
};

struct simulation {
    struct policy *policy;
    struct machine machine;
    struct tally tally;
    uint64_t evictions;

    uint64_t *entries;
    uint32_t entry_count;

    // Room is made only for as many frames as there are pages, so a huge memory costs nothing.
    struct frame *frames;
    uint64_t *changed_blocks; // A bitmap for each frame, under sub-page write-back.
    uint32_t bitmap_words;
    uint32_t frame_limit;
    uint32_t frame_room;
    uint32_t frames_used; // Those above have never held a page.
    uint32_t free_count;  // Of both kinds.
    uint32_t first_free;
    uint32_t last_free;
};

struct simulation *simulation_create(const char *spec, uint32_t frames,
                                     const struct machine *machine, char *error, size_t error_bytes)
{
    struct policy *const policy =
        policy_create(spec, 0, &(struct policy_host){.simulated = true}, error, error_bytes);
    struct simulation *const simulation = policy ? malloc(sizeof *simulation) : NULL;
    if (!simulation) {
        if (policy)
            snprintf(error, error_bytes, "there is no memory for another simulation");
        policy_destroy(policy);
        return NULL;
    }
    *simulation = (struct simulation){.policy = policy,
                                      .machine = *machine,
                                      .tally.last_victim = NO_PAGE,
                                      .frame_limit = frames,
                                      .free_count = frames,
                                      .first_free = POLICY_NO_FRAME};
    if (!machine->page_bytes)
        simulation->machine.page_bytes = PAGE_BYTES;
    if (!machine->cleaning.lead_frames)
        simulation->machine.cleaning.lead_frames = frames / 8 + 1;
    if (machine->subpage && machine->page_bytes > PAGE_BYTES)
        simulation->bitmap_words = (machine->page_bytes / PAGE_BYTES + WORD_BITS - 1) / WORD_BITS;
    if (machine->device)
        policy_set_costs(policy, &(struct policy_costs){.read_us = machine->device->read_us,
                                                        .write_us = machine->device->write_us});
    return simulation;
}

void simulation_destroy(struct simulation *simulation)
{
    if (!simulation)
        return;
    policy_destroy(simulation->policy);
    free(simulation->entries);
    free(simulation->frames);
    free(simulation->changed_blocks);
    free(simulation);
}

// Gives a longer array whose new elements are zeros, or NULL and leaves the old one.
static void *extend(void *array, size_t old_count, size_t new_count, size_t element_bytes)
{
    char *const longer = reallocarray(array, new_count, element_bytes);
    if (longer)
        memset(longer + old_count * element_bytes, 0, (new_count - old_count) * element_bytes);
    return longer;
}

static bool make_room(struct simulation *simulation, uint32_t page_count)
{
    if (page_count <= simulation->entry_count)
        return true;
    const uint32_t pages = page_count + page_count / 4;
    uint64_t *const entries =
        extend(simulation->entries, simulation->entry_count, pages, sizeof *entries);
    if (!entries)
        return false;
    simulation->entries = entries;
    simulation->entry_count = pages;

    // Reclaim begins before the last frames are used, and those are then used first.
    const uint64_t wanted = (uint64_t)pages + simulation->machine.high_water;
    const uint32_t room =
        wanted < simulation->frame_limit ? (uint32_t)wanted : simulation->frame_limit;
    struct frame *const frames =
        extend(simulation->frames, simulation->frame_room, room, sizeof *frames);
    if (!frames)
        return false;
    simulation->frames = frames;
    if (simulation->bitmap_words) {
        uint64_t *const bitmaps = extend(simulation->changed_blocks, simulation->frame_room, room,
                                         simulation->bitmap_words * sizeof *bitmaps);
        if (!bitmaps)
            return false;
        simulation->changed_blocks = bitmaps;
    }
    simulation->frame_room = room;
    return policy_grow(simulation->policy, room);
}

static uint64_t *bitmap_of(const struct simulation *simulation, uint32_t frame)
{
    return simulation->changed_blocks + (size_t)frame * simulation->bitmap_words;
}

static void mark_changed(struct simulation *simulation, uint32_t frame, uint16_t block)
{
    uint64_t *const bitmap = bitmap_of(simulation, frame);
    if (block == WHOLE_PAGE)
        memset(bitmap, 0xff, simulation->bitmap_words * sizeof *bitmap);
    else
        bitmap[block / WORD_BITS] |= UINT64_C(1) << (block % WORD_BITS);
}

static void write_out(struct simulation *simulation, uint32_t frame)
{
    uint64_t bytes = 0;
    for (uint32_t word = 0; word < simulation->bitmap_words; word++) {
        uint64_t *const bits = &bitmap_of(simulation, frame)[word];
        bytes += (uint64_t)__builtin_popcountll(*bits) * PAGE_BYTES;
        *bits = 0;
    }
    const uint32_t page_bytes = simulation->machine.page_bytes;
    simulation->tally.bytes_written += bytes && bytes < page_bytes ? bytes : page_bytes;
}

static void evict(struct simulation *simulation)
{
    unsigned victim_class;
    const uint32_t frame = policy_evict(simulation->policy, &victim_class);
    struct tally *const tally = &simulation->tally;
    tally->last_victim = simulation->frames[frame].page;
    tally->evictions_by_class[victim_class]++;
    simulation->entries[tally->last_victim] =
        ++simulation->evictions | (victim_class & CLASS_REFERENCED ? LEFT_REFERENCED : 0);
    if (victim_class & CLASS_MODIFIED) {
        tally->writebacks++;
        write_out(simulation, frame);
    }
    simulation->frames[frame] = (struct frame){NO_PAGE, POLICY_NO_FRAME};
    if (simulation->first_free == POLICY_NO_FRAME)
        simulation->first_free = frame;
    else
        simulation->frames[simulation->last_free].next_free = frame;
    simulation->last_free = frame;
    simulation->free_count++;
}

static uint32_t take_frame(struct simulation *simulation)
{
    if (simulation->free_count <= simulation->machine.low_water)
        while (simulation->free_count <= simulation->machine.high_water)
            evict(simulation);
    simulation->free_count--;
    if (simulation->frames_used < simulation->frame_limit)
        return simulation->frames_used++;
    const uint32_t frame = simulation->first_free;
    simulation->first_free = simulation->frames[frame].next_free;
    return frame;
}

// The simulated cleaner always keeps up: its writes end before the next reference.
static void clean(struct simulation *simulation)
{
    const struct device *const device = simulation->machine.device;
    struct tally *const tally = &simulation->tally;
    const double seconds =
        device_seconds(device ? device : &device_ssd, tally->faults, tally->writebacks);
    policy_set_time(simulation->policy,
                    (uint64_t)(seconds * 1e3 + (double)tally->references * hit_us / 1e3));
    if (!simulation->evictions)
        return;
    uint32_t frames[CLEANING_BATCH];
    for (size_t count; (count = policy_launder(simulation->policy, &simulation->machine.cleaning,
                                               frames, CLEANING_BATCH));) {
        for (size_t i = 0; i < count; i++) {
            policy_set_modified(simulation->policy, frames[i], false);
            write_out(simulation, frames[i]);
        }
        tally->cleanings += count;
    }
}

static uint64_t next_use(const struct use *use)
{
    return use->next == NEVER_AGAIN ? POLICY_NEVER : use->next;
}

static uint32_t fault(struct simulation *simulation, const struct use *use)
{
    const uint64_t entry = simulation->entries[use->page];
    const uint64_t left_at = entry & ~LEFT_REFERENCED;
    const uint32_t frame = take_frame(simulation);
    const struct policy_load load = {
        .write = use->write,
        .left_referenced = entry & LEFT_REFERENCED,
        .refault_distance = left_at ? simulation->evictions - left_at : POLICY_NEVER,
        .next_use = next_use(use),
    };
    policy_admit(simulation->policy, frame, &load);
    simulation->entries[use->page] = RESIDENT | frame;
    simulation->frames[frame].page = use->page;
    simulation->tally.faults++;
    return frame;
}

bool simulation_run(struct simulation *simulation, const struct use *uses, size_t count,
                    uint32_t page_count)
{
    if (!make_room(simulation, page_count))
        return false;
    for (const struct use *use = uses; use < uses + count; use++) {
        const uint64_t entry = simulation->entries[use->page];
        uint32_t frame = (uint32_t)entry;
        if (entry & RESIDENT)
            simulation->tally.soft_faults +=
                policy_touch(simulation->policy, frame, use->write, next_use(use));
        else
            frame = fault(simulation, use);
        if (simulation->bitmap_words && use->write)
            mark_changed(simulation, frame, use->block);
        simulation->tally.references++;
        if (simulation->machine.cleaner && !(entry & RESIDENT))
            clean(simulation);
    }
    return true;
}

struct tally simulation_tally(const struct simulation *simulation)
{
    struct tally tally = simulation->tally;
    tally.frames_scanned = policy_frames_scanned(simulation->policy);
    return tally;
}

const struct policy *simulation_policy(const struct simulation *simulation)
{
    return simulation->policy;
}

uint32_t simulation_frames(const struct simulation *simulation)
{
    return simulation->frame_limit;
}

uint32_t simulation_page(const struct simulation *simulation, uint32_t frame)
{
    return frame < simulation->frames_used ? simulation->frames[frame].page : NO_PAGE;
}

size_t simulation_memory_bytes(const struct simulation *simulation)
{
    return policy_memory_bytes(simulation->policy) + simulation->entry_count * sizeof(uint64_t) +
           simulation->frame_room *
               (sizeof(struct frame) + simulation->bitmap_words * sizeof(uint64_t));
}

bool uses_link(struct use *uses, size_t count, uint32_t page_count)
{
    uint32_t *const upcoming = reallocarray(NULL, page_count, sizeof *upcoming);
    if (!upcoming)
        return false;
    for (uint32_t page = 0; page < page_count; page++)
        upcoming[page] = NEVER_AGAIN;
    for (size_t i = count; i--;) {
        uses[i].next = upcoming[uses[i].page];
        upcoming[uses[i].page] = (uint32_t)i;
    }
    free(upcoming);
    return true;
}

double device_seconds(const struct device *device, uint64_t reads, uint64_t writes)
{
    return ((double)reads * device->read_us + (double)writes * device->write_us) / 1e6;
}
