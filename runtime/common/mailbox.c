// What the program's threads ask of the daemon through the agent, and what they read of its books.
#include <errno.h>

#include "runtime/common/agent.h"
#include "runtime/common/openings.h"

int64_t agent_ask(struct agent *agent, enum wire_kind kind, struct range range, int64_t value)
{
    struct channel *const channel = agent->channel;
    const uint32_t answers = channel->answer_count;
    agent->request = (struct wire_message){
        .kind = kind, .address = range.start, .bytes = range.end - range.start, .value = value};
    agent->has_request = true;
    channel_ring(channel);
    while (channel->answer_count == answers && agent->tid != 0) {
        agent_heed_verdict(agent);
        futex_wait(&channel->answer_count, answers, VERDICT_CHECK_MS);
    }
    // Memory that has just been adopted must be closed before the thread goes on to fill it.
    for (unsigned waits = 0; openings_are_urgent(agent) && agent->tid != 0; bare_relax(waits++))
        agent_heed_verdict(agent);
    return channel->answer_count == answers ? -ESRCH : channel->answer;
}

struct range agent_known_part(const struct agent *agent, struct range within)
{
    struct channel *const channel = agent->channel;
    struct range part = {0, 0};
    // Bounded, because the daemon may have died halfway through a change.
    for (unsigned tries = 0; tries < 1000; tries++) {
        const uint32_t version = channel->ranges_version;
        const uint32_t count = channel->range_count;
        const struct range_set known = {channel->ranges,
                                        count < CHANNEL_RANGES ? count : CHANNEL_RANGES, 0};
        part = ranges_first_inside(&known, within);
        atomic_thread_fence(memory_order_acquire);
        if (version % 2 == 0 && version == channel->ranges_version)
            break;
        kernel_call(SYS_sched_yield);
    }
    return part;
}
