// The order that one agent has been given, and the rules that keep it from crossing an event.
#ifndef UPAGER_ENGINE_EVICT_ORDER_H
#define UPAGER_ENGINE_EVICT_ORDER_H

#include "pager/engine/mappings/layout.h"

#define ORDER_LOST                                                                                \
    "process %d was killed while pages that it shares with another were being evicted, and they " \
    "are lost"

struct order;

// NULL if memory runs out. It is freed with free().
struct order *order_create(struct layout *layout);

struct layout *order_layout(const struct order *order);
// The outstanding order, or the last one.
const struct batch *order_batch(const struct order *order);
uint64_t order_posted_us(const struct order *order);

bool order_is_outstanding(const struct order *order);
// Nothing is outstanding, and no page waits for the agent.
bool order_is_idle(const struct order *order);
bool order_covers(const struct order *order, struct range range);
// While this is true, the write protection of `range` may not be lifted, since it is all that keeps
// a page still between its being copied, or found intact, and its going.
bool order_blocks_writes(const struct order *order, struct range range);
// The victims that are queued or in the outstanding order.
size_t order_count_victims(const struct order *order);
size_t order_count_arming(const struct order *order);

// Takes about `most` addresses from a queue, of pages that still need what they were queued for.
// It stops between paging units if it can, and never takes more than `room`.
size_t order_take(const struct order *order, enum queue queue, size_t most, uint64_t *addresses,
                  size_t room);

// An order is built with these, while none is outstanding. Pages are added from the lowest up.
void order_begin(struct order *order, enum order_kind kind);
void order_add(struct order *order, struct order_run run);
void order_change_kind(struct order *order, enum order_kind kind);
// It does nothing with an empty order.
void order_post(struct order *order);
// Puts the pages of an order that is being built, or is paused, back in their queues.
void order_cancel(struct order *order);

// Keeps the order from starting. Returns whether news may be read until order_resume.
bool order_pause(struct order *order);
bool order_is_paused(const struct order *order);
void order_resume(struct order *order);
// Stops an order that has started between two runs. Returns whether faults may be read until
// order_end_interruption, which lets it go on unless the port has a backlog.
bool order_interrupt(struct order *order);
void order_end_interruption(struct order *order);

// To be called before an event is applied. False if the event is the agent's own doing.
bool order_make_way(struct order *order, const struct news *event);

bool order_is_done(const struct order *order);
// Whether the outcomes of a finished order have been booked already, by order_make_way.
bool order_is_presumed(const struct order *order);
void order_conclude(struct order *order);

// Runs a statement with `run` at each run of a batch.
// NOLINTBEGIN(bugprone-macro-parentheses): `run` is a declarator.
#define for_each_run(run, batch)                                                                \
    for (const struct order_run *run = (batch)->runs; run < (batch)->runs + (batch)->run_count; \
         run++)
// NOLINTEND(bugprone-macro-parentheses)

#endif
