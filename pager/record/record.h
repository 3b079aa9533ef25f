// What a recording holds, as its writer and its readers see it. docs/formats.md gives the bytes.
#ifndef UPAGER_RECORD_RECORD_H
#define UPAGER_RECORD_RECORD_H

#include <stdbool.h>
#include <stdint.h>

#include "pager/engine/event.h"
#include "wire.h"

enum {
    STACK_FRAMES = 128,
    STACK_MODULES = 16,
    STACK_NO_MODULE = STACK_MODULES, // Generated code, or a file beyond the first STACK_MODULES.
    MODULE_PATH_BYTES = 512,
    MODULE_BUILD_ID_BYTES = 32,
    THINNING_MOST = 24,
};

// An executable or library. Its build id tells later whether the file is still the same.
struct stack_module {
    char path[MODULE_PATH_BYTES];
    uint8_t build_id[MODULE_BUILD_ID_BYTES];
    uint8_t build_id_bytes;
};

struct stack_frame {
    uint64_t address; // Inside the instruction, as the module's own symbols count addresses.
    uint8_t module;
};

// The calls that led to one fault, innermost first.
struct stack {
    int32_t pid;
    char process_name[16];
    uint64_t faults; // How many faults this sample stands for.
    bool complete;   // It reaches the thread's first function.
    uint8_t depth;
    uint8_t module_count;
    struct stack_frame frames[STACK_FRAMES];
    struct stack_module modules[STACK_MODULES];
};

enum record_kind {
    RECORD_EVENT,
    RECORD_SAMPLE,
    RECORD_STACK,
};

// The member that `kind` names is valid until the next record is read.
struct record {
    enum record_kind kind;
    unsigned thinning; // The events here are those of one page in 2^thinning.
    struct event event;
    const struct wire_status *sample; // All but the frame map.
    const struct stack *stack;
};

// Thinning keeps every event of some pages rather than some events of every page, so that a kept
// eviction still meets its refault. The pages kept at one level are among those of the level below.
static inline bool record_keeps_page(uint64_t address, unsigned thinning)
{
    uint64_t mixed = (address >> PAGE_SHIFT) * UINT64_C(0x9e3779b97f4a7c15);
    mixed = (mixed ^ (mixed >> 32)) * UINT64_C(0xd6e8feb86659fd93);
    return (mixed >> 1) >> (63 - thinning) == 0;
}

static inline bool event_is_fault(enum event_kind kind)
{
    return kind <= EVENT_WRITE_FAULT;
}

static inline bool event_brings_page(enum event_kind kind)
{
    return kind == EVENT_ZERO_FAULT || kind == EVENT_MAJOR_FAULT || kind == EVENT_PREFETCH;
}

#endif
