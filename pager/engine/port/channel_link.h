// The link to an agent through shared memory. include/channel.h has the protocol.
#ifndef UPAGER_ENGINE_PORT_CHANNEL_LINK_H
#define UPAGER_ENGINE_PORT_CHANNEL_LINK_H

#include "pager/engine/port/link.h"

struct channel_link {
    struct link link;
    struct channel *channel; // NULL while there is no agent.
    int64_t agent_tid;
    enum order_kind kind; // Of the posted order. The channel's own word cannot be trusted.
    uint32_t openings;
    uint32_t guesses; // Begun and not ended.
    bool notices[NOTICE_COUNT];
};

extern const struct link_type channel_link_type;

void channel_link_init(struct channel_link *link);

// Returns a descriptor of the channel for the caller to send and close, or a negative errno.
int channel_link_connect(struct channel_link *link, const struct wire_attachment *attachment);

// Keeps the hooks from placing a guard marker until every guess is ended. False if one is placing
// a marker now; the guess must be ended even so.
bool channel_link_begin_guess(struct channel_link *link);
void channel_link_end_guess(struct channel_link *link);

#endif
