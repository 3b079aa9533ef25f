// The daemon's end of an agent's channel.
#include "pager/engine/port/channel_link.h"

#include <errno.h>
#include <sys/mman.h>
#include <unistd.h>

#include "pager/os/bounds.h"
#include "pager/os/file.h"

static struct channel_link *own(struct link *link)
{
    return (struct channel_link *)link;
}

static struct channel *channel_of(const struct link *link)
{
    return ((const struct channel_link *)link)->channel;
}

static void resume(struct link *link)
{
    channel_of(link)->order_state = ORDER_POSTED;
    channel_ring(channel_of(link));
}

static void post(struct link *link, const struct batch *batch)
{
    struct channel *const channel = channel_of(link);
    channel->order_serial++;
    channel->floor = FLOOR_FREE;
    channel->floor_wanted = false;
    channel->order_kind = own(link)->kind = batch->kind;
    channel->openings = own(link)->openings;
    channel->run_count = batch->run_count;
    memcpy(channel->runs, batch->runs, batch->run_count * sizeof *batch->runs);
    resume(link);
}

static enum pause pause_order(struct link *link)
{
    if (channel_advance(channel_of(link), ORDER_POSTED, ORDER_HELD))
        return PAUSE_GRANTED;
    const uint32_t state = channel_of(link)->order_state;
    return own(link)->kind == ORDER_DROP && (state == ORDER_DROPPING || state == ORDER_ABORTING)
               ? PAUSE_NEEDLESS
               : PAUSE_REFUSED;
}

static bool interrupt(struct link *link)
{
    struct channel *const channel = channel_of(link);
    uint32_t floor = FLOOR_FREE;
    link->interrupted = channel->order_state == ORDER_RUNNING &&
                        atomic_compare_exchange_strong(&channel->floor, &floor, FLOOR_DAEMON);
    channel->floor_wanted = !link->interrupted;
    return link->interrupted;
}

static void end_interruption(struct link *link, bool go_on)
{
    link->interrupted = false;
    channel_of(link)->floor = go_on ? FLOOR_FREE : FLOOR_CLOSED;
}

static void withdraw(struct link *link)
{
    channel_of(link)->order_state = ORDER_IDLE;
}

static void cut_short(struct link *link)
{
    channel_advance(channel_of(link), ORDER_DROPPING, ORDER_ABORTING);
}

static bool is_done(const struct link *link)
{
    return channel_of(link)->order_state == ORDER_DONE;
}

static enum outcome outcome(const struct link *link, uint32_t page)
{
    return *(volatile const uint8_t *)&channel_of(link)->outcomes[page];
}

static const uint8_t *bytes(const struct link *link, uint32_t page)
{
    return channel_of(link)->transfer[page];
}

static void conclude(struct link *link)
{
    struct channel *const channel = channel_of(link);
    own(link)->openings = channel->openings;
    channel->order_state = ORDER_IDLE;
    if (own(link)->kind == ORDER_DROP) // The agent keeps the program's layout still until it hears.
        channel_ring(channel);
}

// If this fails, the memory stays, and the census goes on counting it.
static void trim(struct link *link, uint32_t kept_pages)
{
    madvise(channel_of(link)->transfer[kept_pages], (size_t)(ORDER_PAGES - kept_pages) * PAGE_BYTES,
            MADV_REMOVE);
}

static void write_notice(struct channel_link *link, enum notice notice)
{
    struct channel *const channel = link->channel;
    _Atomic uint32_t *const words[NOTICE_COUNT] = {[NOTICE_PAGING] = &channel->paging,
                                                   [NOTICE_CONGESTED] = &channel->congested,
                                                   [NOTICE_UNSETTLED] = &channel->unsettled};
    *words[notice] = link->notices[notice];
}

static void notify(struct link *link, enum notice notice, bool on)
{
    if (own(link)->notices[notice] == on)
        return;
    own(link)->notices[notice] = on;
    if (link->connected)
        write_notice(own(link), notice);
}

static void publish(struct link *link, const struct range_set *ranges)
{
    struct channel *const channel = channel_of(link);
    const size_t count = MIN(ranges->count, CHANNEL_RANGES);
    channel->ranges_version++;
    if (count > 0)
        memcpy(channel->ranges, ranges->ranges, count * sizeof *ranges->ranges);
    channel->range_count = (uint32_t)count;
    channel->ranges_version++;
}

static void allow(struct link *link, uint64_t allowance_bytes)
{
    channel_of(link)->allowance_bytes = allowance_bytes;
}

static void answer(struct link *link, const struct answer *reply)
{
    struct channel *const channel = channel_of(link);
    channel->touched = reply->touched;
    channel->page = reply->page;
    if (reply->stats)
        channel->stats = *reply->stats;
    channel->answer = reply->value;
    channel->answer_count++;
    futex_wake(&channel->answer_count);
}

static void dismiss(struct link *link)
{
    channel_of(link)->verdict = VERDICT_FAILED;
    channel_ring(channel_of(link));
}

static void set_awake(struct link *link, bool awake)
{
    channel_of(link)->daemon_awake = awake;
}

static bool take_knock(struct link *link)
{
    return channel_of(link)->knock && atomic_exchange(&channel_of(link)->knock, 0);
}

static void disconnect(struct link *link)
{
    munmap(channel_of(link), sizeof(struct channel));
    own(link)->channel = NULL;
    link->connected = false;
}

const struct link_type channel_link_type = {
    .post = post,
    .pause = pause_order,
    .resume = resume,
    .interrupt = interrupt,
    .end_interruption = end_interruption,
    .withdraw = withdraw,
    .cut_short = cut_short,
    .is_done = is_done,
    .outcome = outcome,
    .bytes = bytes,
    .conclude = conclude,
    .trim = trim,
    .notify = notify,
    .publish = publish,
    .allow = allow,
    .answer = answer,
    .dismiss = dismiss,
    .set_awake = set_awake,
    .take_knock = take_knock,
    .disconnect = disconnect,
};

void channel_link_init(struct channel_link *link)
{
    *link = (struct channel_link){.link = {&channel_link_type, .most_ranges = CHANNEL_RANGES}};
}

int channel_link_connect(struct channel_link *link, const struct wire_attachment *attachment)
{
    const int fd = file_create_sealed("upager-channel", sizeof *link->channel);
    if (fd < 0)
        return fd;
    void *const shared =
        mmap(NULL, sizeof *link->channel, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (shared == MAP_FAILED) {
        close(fd);
        return -ENOMEM;
    }
    link->channel = shared;
    link->agent_tid = attachment->tid;
    link->link.connected = true;
    link->link.block = (struct range){attachment->block, attachment->block + AGENT_BLOCK_BYTES};
    for (enum notice notice = 0; notice < NOTICE_COUNT; notice++)
        write_notice(link, notice);
    return fd;
}

bool channel_link_begin_guess(struct channel_link *link)
{
    link->guesses++;
    if (!link->channel)
        return true;
    link->channel->guessing = true;
    return !link->channel->marking;
}

void channel_link_end_guess(struct channel_link *link)
{
    if (--link->guesses == 0 && link->channel)
        link->channel->guessing = false;
}
