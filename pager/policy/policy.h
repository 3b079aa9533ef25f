// Victim choice over a table of frames, shared by the daemon and the simulator.
//
// A policy holds the R and M bits of every frame and never makes a system call. Its caller owns
// the frames: it picks the frame that a page goes into, and reports what happens to it.
//
// The simulator keeps the table full, and refills each victim's frame at once. The daemon takes
// hundreds of victims in a row, removes and pins frames at will, grows the table, and leaves any
// number of frames empty. It learns of a reference only when that changes a bit.
#ifndef UPAGER_POLICY_H
#define UPAGER_POLICY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define POLICY_DEFAULT "esc-adaptive"
#define POLICY_NO_FRAME UINT32_MAX
#define POLICY_NEVER UINT64_MAX

// A frame's class is 2R + M.
enum { CLASS_MODIFIED = 1, CLASS_REFERENCED = 2, CLASS_COUNT = 4 };

struct policy;

struct policy_host {
    // Called whenever the policy resets a set R bit. Must not call back into it. May be NULL.
    void (*reference_cleared)(void *context, uint32_t frame);
    void *context;
    // The host reports every reference, so the yardsticks `lru` and `opt` are allowed.
    bool simulated;
    // The frame of the page just above or below this one, or POLICY_NO_FRAME. A host has this if it
    // takes away runs of pages more cheaply than single ones. Else NULL.
    uint32_t (*neighbour)(void *context, uint32_t frame, bool above);
    // Called when a page on probation is let stay. Must not change the policy. May be NULL.
    void (*probation_ended)(void *context, uint32_t frame);
};

// What is known of a page as it gets a frame.
struct policy_load {
    bool write;
    bool prefetched;           // It came in with a neighbour, in a scan or as a guess.
    bool stray;                // It is the page of a scattered fault, or a guess beside one.
    bool fresh;                // The program has just allocated it, and has yet to fill it.
    bool left_referenced;      // It was evicted with R set.
    uint64_t refault_distance; // Evictions since its own, or POLICY_NEVER.
    uint64_t next_use;         // For `opt`: the index of its next reference, or POLICY_NEVER.
};

// What the host has measured lately.
struct policy_costs {
    double read_us;       // Bringing back one evicted page.
    double write_us;      // Writing one page, as part of a batch.
    double soft_fault_us; // Learning that a page whose R was cleared is in use.
    double scan_us;       // Inspecting one frame.
    double pressure;      // From 0, reclaim is ahead, to 1, faults are waiting for frames.
};

// The cleaner's hand; times are on the clock given to policy_set_time.
struct policy_cleaning {
    uint32_t lead_frames; // How far ahead of the evicting hand it works.
    uint64_t age_limit;   // Class 11 is cleaned once dirty for longer than this.
};

// Where the hands are, or POLICY_NO_FRAME.
struct policy_hands {
    uint32_t evicting;
    uint32_t clearing;
    uint32_t cleaning;
};

enum policy_unit {
    POLICY_NUMBER,
    POLICY_PAGES,  // A count, or a percentage of the pages in memory.
    POLICY_SWITCH, // on or off
};

struct policy_parameter {
    const char *key;
    enum policy_unit unit;
    uint32_t least;
    uint32_t most;
    const char *preset;
    const char *meaning;
};

enum { POLICY_MOST_PARAMETERS = 3 };

// Every policy also takes young=on|off: whether a load sets R.
struct policy_description {
    const char *name;
    const char *summary;
    bool yardstick;                                             // For the simulator only.
    struct policy_parameter parameters[POLICY_MOST_PARAMETERS]; // Unused ones have no key.
};

// Makes the policy "NAME[:KEY=VALUE...]" over `frames` empty frames, which may be 0. On failure
// returns NULL and writes a sentence with the cause and the fix.
struct policy *policy_create(const char *spec, uint32_t frames, const struct policy_host *host,
                             char *error, size_t error_bytes);
void policy_destroy(struct policy *policy);

// Adds empty frames up to `frames`, in amortised constant time each. False if memory runs out.
bool policy_grow(struct policy *policy, uint32_t frames);

void policy_admit(struct policy *policy, uint32_t frame, const struct policy_load *load);
// Returns whether R had been clear.
bool policy_touch(struct policy *policy, uint32_t frame, bool write, uint64_t next_use);
// Sets or resets M and leaves R alone.
void policy_set_modified(struct policy *policy, uint32_t frame, bool modified);
// A scan has found that the page was written again, which shows at no cost that it is in use.
void policy_note_write(struct policy *policy, uint32_t frame);
void policy_set_pinned(struct policy *policy, uint32_t frame, bool pinned);
// Empties a frame that is not a victim: its page is gone.
void policy_remove(struct policy *policy, uint32_t frame);

// Chooses a victim, empties its frame and gives its class. POLICY_NO_FRAME only if every frame is
// empty or pinned.
uint32_t policy_evict(struct policy *policy, unsigned *victim_class);

// Moves the cleaning hand on, and lists up to `most` unpinned dirty frames that are due. The
// caller resets M on those that it cleans. Cheap when the hand has its lead and nothing is due.
size_t policy_launder(struct policy *policy, const struct policy_cleaning *cleaning,
                      uint32_t *frames, size_t most);

// Sets the clock that dirty ages are measured on, in milliseconds.
void policy_set_time(struct policy *policy, uint64_t now_ms);
void policy_set_costs(struct policy *policy, const struct policy_costs *costs);

bool policy_holds(const struct policy *policy, uint32_t frame);
unsigned policy_class(const struct policy *policy, uint32_t frame);
uint32_t policy_class_count(const struct policy *policy, unsigned frame_class);
struct policy_hands policy_hands(const struct policy *policy);
uint64_t policy_frames_scanned(const struct policy *policy);
size_t policy_memory_bytes(const struct policy *policy);
const char *policy_name(const struct policy *policy);
// True if a mispredicted M only costs the policy some accuracy, so that the host may leave pages
// unprotected where write faults are dear.
bool policy_is_adaptive(const struct policy *policy);
// True if the page has just come in, and will probably be evicted soon.
bool policy_is_on_probation(const struct policy *policy, uint32_t frame);
// True if the policy reads `next_use`.
bool policy_needs_future(const struct policy *policy);

// The policies in the order of the manual; NULL past the last.
const struct policy_description *policy_describe(size_t index);

// Returns NULL, or the first invariant that does not hold. It reads every frame.
const char *policy_check(const struct policy *policy);

#endif
