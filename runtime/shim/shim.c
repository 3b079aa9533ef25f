// The shim's state, and its line to the daemon.
#include "runtime/shim/shim.h"

#include <fcntl.h>
#include <unistd.h>

#include "packet.h"
#include "runtime/gate/gate.h"

// The daemon guesses for one fill at a time, so this outlasts it unless it is stopped or dead.
enum { MARKING_YIELDS = 100, MARKING_PAUSES = 10000, MARKING_PAUSE_NS = 100000 };

struct shim shim UNPAGED;

// Sends a message on a connection of its own, and waits for the reply.
static bool tell_daemon(struct packet *packet)
{
    const int fd = packet_connect(shim.job, 0);
    if (fd < 0)
        return false;
    const bool sent = packet_send(fd, packet) == 0;
    *packet = (struct packet){0};
    const bool heard = sent && packet_receive(fd, packet) != -EPIPE && packet->message.value >= 0;
    kernel_call(SYS_close, fd);
    return heard;
}

void shim_warn(const char *const *pieces)
{
    static const char prefix[] = "upager: ";
    char line[WIRE_TEXT_BYTES];
    size_t length = sizeof prefix - 1;
    memcpy(line, prefix, length);
    for (; *pieces; pieces++) {
        const size_t piece = strnlen(*pieces, (sizeof line - 1 - length) / 2 + 1);
        const size_t bytes = piece < sizeof line - 1 - length ? piece : sizeof line - 1 - length;
        memcpy(line + length, *pieces, bytes);
        length += bytes;
    }
    struct packet packet = {.message.kind = WIRE_WARNING,
                            .payload = line + sizeof prefix - 1,
                            .payload_bytes = length - (sizeof prefix - 1)};
    if (tell_daemon(&packet))
        return;
    line[length++] = '\n';
    kernel_call(SYS_write, STDERR_FILENO, line, length);
}

_Noreturn void shim_fail(const char *sentence)
{
    const struct iovec parts[] = {
        {"upager: ", strlen("upager: ")}, {(char *)sentence, strlen(sentence)}, {"\n", 1}};
    kernel_call(SYS_writev, STDERR_FILENO, parts, 3);
    agent_end_process(false);
}

void shim_finish(void)
{
    tell_daemon(&(struct packet){.message.kind = WIRE_FINISH});
}

bool shim_is_own_process(void)
{
    return shim.anchor && (shim.anchor->pid == 0 || shim.anchor->pid == kernel_call(SYS_getpid));
}

static int launch_agent(void)
{
    const struct agent_config config = {.job = shim.job,
                                        .network = shim.network,
                                        .mechanism = shim.terms.mechanism,
                                        .user_mode_only = shim.terms.mechanism == MECHANISM_USER,
                                        .protections = shim.protections};
    return agent_start(shim.anchor, &config);
}

// The agent would go by itself, but only after the program's parent had heard of the exit. Until
// then the memory would stay in use, and the executable busy. In a job that has failed, it is the
// agent that waits for the program to go.
static bool has_agent_to_end(void)
{
    const struct agent *const agent = shim.anchor ? shim.anchor->agent : NULL;
    return agent && agent->channel->verdict != VERDICT_FAILED && !shim.filtered &&
           agent->pid == kernel_call(SYS_getpid);
}

// This thread may hold the lock already, if it is ending the process for a failure.
static void end_agent_in_gate(void)
{
    uint32_t state = LOCK_FREE;
    if (has_agent_to_end() &&
        atomic_compare_exchange_strong(&shim.anchor->mailbox_lock, &state, LOCK_HELD))
        agent_stop(shim.anchor->agent);
}

// A shut gate sees the very last moment, and until then the program may need its agent.
void shim_end_agent(void)
{
    if (gate_is_shut() || !has_agent_to_end())
        return;
    const signal_mask mask = lock_take(&shim.anchor->mailbox_lock);
    agent_stop(shim.anchor->agent);
    lock_give(&shim.anchor->mailbox_lock, mask);
}

static bool visit(pid_t pid, struct range pages, bool write)
{
    struct packet packet = {.message = {.kind = write ? WIRE_VISIT_TO_WRITE : WIRE_VISIT_TO_READ,
                                        .address = pages.start,
                                        .bytes = pages.end - pages.start,
                                        .value = pid}};
    return tell_daemon(&packet) && packet.message.value > 0;
}

// The caller holds the mailbox lock.
static int shut_gate(void)
{
    if (!shim.terms.gated || gate_is_shut())
        return 0;
    if (!shim_is_own_process())
        return -ESRCH;
    return gate_shut(&(struct gate_config){.anchor = shim.anchor,
                                           .mechanism = shim.terms.mechanism,
                                           .protections = shim.protections,
                                           .start_agent = launch_agent,
                                           .exiting = end_agent_in_gate,
                                           .visit = visit,
                                           .warn = shim_warn});
}

// A failure is tried again, and told, if the process grows.
void shim_shut_gate(void)
{
    if (!shim.anchor || !shim.terms.gated || gate_is_shut())
        return;
    const signal_mask mask = lock_take(&shim.anchor->mailbox_lock);
    shut_gate();
    lock_give(&shim.anchor->mailbox_lock, mask);
}

static int start_agent(void)
{
    struct anchor *const anchor = shim.anchor;
    int result = anchor->unreachable ? -ESRCH : shut_gate();
    if (result == -ESRCH)
        return result;
    if (result == 0)
        result = launch_agent();
    // Without an agent, nothing here keeps evicted pages from turning into zeros.
    if (result == -EPIPE && shim.had_agent)
        agent_end_process(true);
    shim.had_agent |= result == 0;
    anchor->unreachable = result < 0;
    return result;
}

void shim_offer_agent(void)
{
    if (start_agent() < 0)
        shim.anchor->unreachable = false;
}

static void warn_unreachable(int problem)
{
    const char *const obstacle = agent_obstacle(problem);
    shim_warn((const char *const[]){
        program_invocation_short_name, " is not being paged, because its agent cannot start (",
        obstacle ? obstacle : strerrordesc_np(-problem), ")", SHIM_UNPAGED_ENDING, NULL});
}

// Where the gate reports changes of mappings, a stream of them would spoil every survey, and the
// new memory would never be adopted. So they wait.
static int64_t ask(struct anchor *anchor, enum wire_kind kind, struct range range, int64_t value)
{
    const bool stilling = kind == WIRE_GROWN && shim.terms.mechanism != MECHANISM_KERNEL;
    if (stilling)
        bare_lock(&anchor->change_lock);
    const int64_t answer = agent_ask(anchor->agent, kind, range, value);
    if (stilling)
        bare_unlock(&anchor->change_lock);
    return answer;
}

int64_t shim_ask(enum wire_kind kind, struct range range, int64_t value)
{
    struct anchor *const anchor = shim.anchor;
    if (!anchor || anchor->unreachable)
        return -ESRCH;
    const signal_mask mask = lock_take(&anchor->mailbox_lock);
    const int problem = start_agent();
    const int64_t answer = problem < 0 ? problem : ask(anchor, kind, range, value);
    lock_give(&anchor->mailbox_lock, mask);
    if (problem < 0 && problem != -ESRCH)
        warn_unreachable(problem);
    return answer;
}

bool shim_knows(struct range range)
{
    const struct agent *const agent = shim.anchor->agent;
    const struct range known = agent ? agent_known_part(agent, range) : (struct range){0, 0};
    return known.start == range.start && known.end == range.end;
}

// The process's private writable memory, touched or not. If that is unknown, more than any limit.
static uint64_t writable_bytes(void)
{
    enum { DATA_FIELD = 5 };
    char text[128] = "";
    const long fd = kernel_call(SYS_open, "/proc/self/statm", O_RDONLY | O_CLOEXEC);
    const long length = kernel_call(SYS_read, fd, text, sizeof text - 1);
    kernel_call(SYS_close, fd);
    uint64_t pages = 0;
    for (long i = 0, field = 0; i < length; i++) {
        field += text[i] == ' ';
        if (field == DATA_FIELD && text[i] != ' ')
            pages = 10 * pages + (uint64_t)(text[i] - '0');
    }
    return pages > 0 ? pages * PAGE_BYTES : PROTECTIONS_EVERYTHING.end;
}

void shim_owe(uint64_t bytes)
{
    struct anchor *const anchor = shim.anchor;
    const struct agent *const agent = anchor->agent;
    const uint64_t granted = agent ? agent->channel->allowance_bytes : 0;
    if (atomic_fetch_add(&anchor->debt_bytes, bytes) + bytes <
        (granted ? granted : shim_first_allowance_bytes()))
        return;
    // The gate makes every later system call dearer, so a process that has freed as much as it has
    // allocated goes on without. `bytes` may not have been mapped yet.
    const uint64_t held =
        shim.terms.gated && anchor->cookie == 0 ? writable_bytes() + bytes : UINT64_MAX;
    const bool small = held < shim_first_allowance_bytes() / 8 * 7;
    anchor->debt_bytes = small ? held : 0;
    if (!small)
        shim_ask(WIRE_GROWN, (struct range){0, 0}, 0);
}

static struct channel *own_channel(void)
{
    const struct agent *const agent = shim.anchor ? shim.anchor->agent : NULL;
    return agent ? agent->channel : NULL;
}

void shim_settle(void)
{
    const struct channel *const channel = own_channel();
    if (channel && channel->unsettled)
        shim_ask(WIRE_SETTLE, (struct range){0, 0}, 0);
}

bool shim_begin_marking(void)
{
    struct channel *const channel = own_channel();
    if (!channel)
        return false;
    channel->marking++;
    const struct timespec pause = {0, MARKING_PAUSE_NS};
    for (unsigned tries = 0; channel->guessing && tries < MARKING_YIELDS + MARKING_PAUSES; tries++)
        kernel_call(tries < MARKING_YIELDS ? SYS_sched_yield : SYS_nanosleep, &pause);
    return true;
}

// An agent that has started again since has a new channel, whose count never included this.
void shim_end_marking(bool begun)
{
    struct channel *const channel = begun ? own_channel() : NULL;
    uint32_t count = channel ? channel->marking : 0;
    while (count != 0 && !atomic_compare_exchange_weak(&channel->marking, &count, count - 1))
        continue;
}

void shim_keep(const void *address, size_t bytes)
{
    shim_exempt(address, bytes);
    shim_ask(WIRE_KEEP, range_of_pages((uintptr_t)address, bytes), WIRE_KEEP_ALWAYS);
}

void shim_note_protection(struct range range, bool own)
{
    if (shim.protections)
        protections_note(shim.protections, shim.anchor, range, own);
}

int shim_hold(const void *address, size_t bytes)
{
    if (!shim.protections)
        return NO_HOLD;
    bytes = bytes < PROTECTIONS_EVERYTHING.end ? bytes : PROTECTIONS_EVERYTHING.end;
    return protections_hold(shim.protections, shim.anchor,
                            range_of_pages((uintptr_t)address, bytes));
}

void shim_release(int hold)
{
    holds_give(shim.anchor, hold);
}

void shim_exempt(const void *address, size_t bytes)
{
    if (shim.protections && address)
        protections_exempt(shim.protections, shim.anchor, range_of_pages((uintptr_t)address, bytes),
                           true);
}
