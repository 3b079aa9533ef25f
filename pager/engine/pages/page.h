// The state of one 4 KiB page, and one function for each change to it.
//
//                        .----------------- from_standby -----------------.
//                        v                                                |
//     ZEROS --admit--> MAPPED ----arm----> ARMING ----to_standby----> STANDBY
//     STORED             |                   |                            |
//       ^             choose              choose                       choose
//       |                v                   |                            v
//       +-----evict--- VICTIM <--------------'                        DETACHED
//       |                '-------------------detach-------------------^   |
//       '-----evict-------------------------------------------------------'
//
// `reprieve` undoes `arm` or `choose`, and `forget` leads from any state to ZEROS. The agent may
// take out a page that has since been reprieved, or that the store then refuses, so `to_standby`
// leads from MAPPED and VICTIM too.
//
// `pack` leads from STANDBY to PACKED: the page keeps its place with the policy, but its
// bytes are only in the pool. `admit` leads from there to MAPPED, and `choose` straight to STORED.
// Such a page comes in as any stored one does, so outside this folder it is found as PAGE_STORED.
//
// A function that returns a frame returns NULL only when the job has failed.
#ifndef UPAGER_ENGINE_PAGES_PAGE_H
#define UPAGER_ENGINE_PAGES_PAGE_H

#include "pager/engine/pages/ledger.h"
#include "pager/policy/policy.h"

enum page_state {
    PAGE_ZEROS,    // Nothing is known of it, so unless it is present, it reads as zeros.
    PAGE_STORED,   // The store has its bytes.
    PAGE_MAPPED,   // The program has it. From here on a page has a frame.
    PAGE_ARMING,   // Mapped, until the agent has made its next use visible.
    PAGE_STANDBY,  // Out of the mapping, in a buffer of the daemon's.
    PAGE_PACKED,   // On standby, with no buffer.
    PAGE_VICTIM,   // Mapped, but the policy has given it up, and it waits for the agent.
    PAGE_DETACHED, // A victim whose bytes are in a buffer, and wait to be stored.
};

// Why the policy must pass a frame over.
enum pin {
    PIN_KEPT = 1,   // The program has asked for it to stay.
    PIN_RECENT = 2, // It has just come in, and its thread has yet to use it.
    PIN_HELD = 4,   // A system call or a device was using it when its turn came.
};

// A page that is in memory. After a fork, several ledgers have it at the same address.
struct frame {
    struct ledger *ledger; // One of them; NULL in a vacant frame.
    uint64_t address;
    uint32_t copy;    // What the page held when it was last stored.
    uint32_t buffer;  // Its bytes, while it is on standby or detached.
    uint32_t slot;    // POLICY_NO_FRAME for a victim.
    uint32_t sibling; // A ring of the frames in the slot.
    uint16_t sharers;
    uint8_t state; // enum page_state
    uint8_t pins;
    uint8_t refusals;     // How often the agent has failed to take it.
    uint8_t victim_class; // Its class when it left its slot.
    bool forked : 1;      // The kernel may still take the page for shared.
    bool fresh : 1;       // It has been mapped since the last scan for writes.
    bool saved : 1;       // Its copy was made from, or found to match, its buffer.
    bool intact : 1;      // See intact.h.
    bool leads : 1;       // The victim whose going counts as the eviction of its unit.
};

struct page {
    const struct frame *frame; // NULL for PAGE_ZEROS and PAGE_STORED.
    uint32_t copy;             // This and the next are for PAGE_STORED.
    bool packed;
    uint8_t state; // enum page_state
};

_Static_assert(sizeof(struct page) <= 16, "it is looked up so often that it must go in registers");

struct page page_find(const struct ledger *ledger, uint64_t address);

static inline const struct frame *frame_at(const struct ledger *ledger, uint64_t address)
{
    return page_find(ledger, address).frame;
}

static inline bool frame_is_mapped(const struct frame *frame)
{
    return frame && frame->state != PAGE_STANDBY && frame->state != PAGE_PACKED &&
           frame->state != PAGE_DETACHED;
}

// Whether it is stored and has left the policy, unlike a packed page.
static inline bool page_is_evicted(struct page page)
{
    return page.state == PAGE_STORED && !page.packed;
}

static inline bool page_is_on_standby(struct page page)
{
    return page.packed || (page.frame && !frame_is_mapped(page.frame));
}

const struct frame *page_admit(struct ledger *ledger, uint64_t address,
                               const struct policy_load *load);
// It does nothing to a page that is shared, since taking that out of its mapping would copy it.
void page_arm(const struct frame *frame);
// These three need a frame that is not shared.
void page_to_standby(const struct frame *frame, const uint8_t *bytes);
void page_from_standby(const struct frame *frame);
void page_detach(const struct frame *frame, const uint8_t *bytes);
// Whether pages are now packed as they go on standby.
bool pages_pack_standby(const struct pages *pages);
// Whether a page on standby should be saved, in order to be packed.
bool page_may_pack(const struct frame *frame);
// For such a page, once it has been saved. It stays on standby if the copy is not in the pool.
void page_pack(const struct frame *frame);
// Takes the next frame out of a slot that the policy has given up. False after the last.
bool page_choose(struct pages *pages, uint32_t slot, unsigned victim_class, bool leads);
void page_reprieve(const struct frame *frame);
// The frame's copy is up to date, and the page is out of the mapping of this one sharer.
void page_evict(struct ledger *ledger, const struct frame *frame);
void page_forget(struct ledger *ledger, uint64_t address);
void page_forget_range(struct ledger *ledger, struct range range);

// The rest leave the state as it is.

// Gives the page of `parent` to `child` too.
void page_share(const struct ledger *parent, struct ledger *child, uint64_t address);
// Returns a frame that the ledger has to itself.
const struct frame *page_unshare(struct ledger *ledger, const struct frame *frame);
// There must be no page at `to`.
void page_move(struct ledger *ledger, uint64_t from, uint64_t to);
// Puts a victim or an arming page back in its queue, because the agent has not seen to it.
void page_requeue(struct ledger *ledger, const struct frame *frame);
// Notes that the agent found the page shared or pinned. Returns how often it has, for a victim.
unsigned page_note_refusal(const struct frame *frame);
// Makes a page that has just become kept stay, in a slot apart from the rest of its unit.
void page_keep(struct ledger *ledger, const struct frame *frame);

#endif
