// Queues of frames, oldest first, linked through a `struct link` that begins each frame's slot.
#ifndef UPAGER_POLICY_QUEUE_H
#define UPAGER_POLICY_QUEUE_H

#include "pager/policy/type.h"

// A queue is a ring: the oldest frame's `older` is the newest.
struct link {
    uint32_t older;
    uint32_t newer;
};

// Zeros make an empty queue.
struct queue {
    uint32_t length;
    uint32_t oldest;
    uint32_t cleaner_lead; // About how many frames, from the oldest, the cleaner has seen.
    uint32_t cleaner_last; // The newest of those.
};

void queue_push(struct policy *policy, struct queue *queue, uint32_t frame);
void queue_remove(struct policy *policy, struct queue *queue, uint32_t frame);

// The oldest candidate, or POLICY_NO_FRAME. Pinned frames in its way become the newest.
uint32_t queue_first_candidate(struct policy *policy, struct queue *queue);

// Offers the oldest frames to the cleaner, each once.
void queue_launder(struct policy *policy, struct queue *queue, struct laundry *laundry);

// Shows the queue's end and its cleaner as the evicting and cleaning hands.
void queue_hands(const struct queue *queue, struct policy_hands *hands);

const char *queue_check(const struct policy *policy, const struct queue *queue);

#endif
