// The agent's start, its loop and its end.
#include "runtime/common/agent.h"

#include <poll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "packet.h"
#include "runtime/common/holds.h"
#include "runtime/common/intact.h"
#include "runtime/common/openings.h"
#include "runtime/common/pagemap.h"
#include "tracing.h"

// The block: state, a guard page and the stack; the two staging areas; the channel.
enum { CHANNEL_OFFSET = AGENT_STACK_END + 2 * STAGING_BYTES, RESEND_PAUSE_NS = 1000000 };

_Static_assert(CHANNEL_OFFSET + sizeof(struct channel) <= AGENT_BLOCK_BYTES,
               "the block is too small");

static const char daemon_died[] = "upager: " WIRE_DAEMON_DIED "\n";

_Noreturn void agent_end_process(bool speak)
{
    runtime_fail(daemon_died, speak ? sizeof daemon_died - 1 : 0);
}

// A job has others to tell the user. A region's agent has to borrow the program's standard error.
static _Noreturn void end_program(const struct agent *agent)
{
    if (agent->config.job) {
        companion_end_program(agent);
    } else if (agent->channel->verdict == VERDICT_NONE) {
        const long process = kernel_call(SYS_pidfd_open, agent->pid);
        const long error_fd = kernel_call(SYS_pidfd_getfd, process, STDERR_FILENO);
        kernel_call(SYS_write, error_fd, daemon_died, sizeof daemon_died - 1);
    }
    agent_end_process(false);
}

// Somebody is waiting for every message, so one that the kernel has no memory for is sent again.
static void send_message(const struct agent *agent, struct wire_message message)
{
    const struct timespec pause = {0, RESEND_PAUSE_NS};
    struct packet packet = {.message = message};
    for (int result; (result = packet_send(agent->socket, &packet)) < 0;) {
        if (result != -ENOMEM && result != -ENOBUFS)
            end_program(agent);
        kernel_call(SYS_nanosleep, &pause);
    }
}

// Returns false if the program has no more need of the agent.
static bool sleep_until_rung(const struct agent *agent, uint32_t doorbell)
{
    struct channel *const channel = agent->channel;
    channel->agent_asleep = true;
    // Urgent openings are left only while a thread is closing pages.
    if (futex_wait(&channel->doorbell, doorbell, openings_are_urgent(agent) ? 1 : AGENT_CHECK_MS) !=
        -ETIMEDOUT)
        return true;
    if (agent->config.job && !companion_is_needed(agent, true))
        return false;
    struct pollfd link = {.fd = agent->socket, .events = POLLRDHUP};
    if (kernel_call(SYS_poll, &link, 1, 0) > 0)
        end_program(agent);
    return true;
}

static void follow_program(struct agent *agent)
{
    // Changing its ids makes the kernel forget that the agent asked to hear of the program's exit.
    if (privilege_assume(&agent->privilege) < 0 || companion_hear_of_exit() < 0)
        agent->stopping = true;
    agent->following = false;
    futex_wake(&agent->following);
}

static void serve(struct agent *agent)
{
    struct channel *const channel = agent->channel;
    for (;;) {
        const uint32_t doorbell = channel->doorbell;
        if (channel->verdict == VERDICT_FAILED)
            end_program(agent);
        if (agent->frozen && channel->order_state != ORDER_DONE) {
            layout_thaw(agent->anchor);
            agent->frozen = false;
        }
        if (agent->following)
            follow_program(agent);
        if (agent->stopping && !agent->frozen)
            return;
        if (atomic_exchange(&agent->has_request, false)) {
            send_message(agent, agent->request);
            channel->knock = true;
        }
        if (atomic_exchange(&agent->has_report, false) && !channel->daemon_awake)
            send_message(agent, (struct wire_message){.kind = WIRE_ORDER});
        while (openings_are_urgent(agent) && !agent->stopping &&
               closing_begin(agent->anchor, true)) {
            openings_carry_out_as_closer(agent);
            closing_end(agent->anchor);
        }
        if (agent_run_order(agent)) {
            if (!channel->daemon_awake)
                send_message(agent, (struct wire_message){.kind = WIRE_ORDER});
            agent_empty_staging(agent);
        } else if (!sleep_until_rung(agent, doorbell)) {
            return;
        }
    }
}

static int run(struct agent *agent)
{
    int result = (int)kernel_call(SYS_prctl, PR_SET_NAME, AGENT_NAME);
    if (result == 0 && agent->config.job)
        result = companion_begin(agent);
    if (result == 0)
        result = agent_enrol(agent);
    agent->pagemap = result == 0 ? pagemap_open() : -1;
    agent->ksm_scans = result == 0 && agent->moves_pages ? intact_open() : -1;
    if (result == 0 && agent->config.job)
        privilege_confine(agent->pid);
    agent->start_result = result;
    agent->started = true;
    futex_wake(&agent->started);
    if (result == 0)
        serve(agent);
    return 0;
}

static int prepare_block(uint8_t *block)
{
    kernel_call(SYS_munlock, block, AGENT_BLOCK_BYTES);
    kernel_call(SYS_madvise, block, AGENT_BLOCK_BYTES, MADV_NOHUGEPAGE); // Absent without THP.
    long result = kernel_call(SYS_madvise, block, AGENT_BLOCK_BYTES, MADV_DONTFORK);
    if (result == 0)
        result = kernel_call(SYS_mprotect, block, CHANNEL_OFFSET + sizeof(struct channel),
                             PROT_READ | PROT_WRITE);
    if (result == 0)
        result = kernel_call(SYS_mprotect, block + PAGE_BYTES, PAGE_BYTES, PROT_NONE);
    return (int)result;
}

int agent_create(struct anchor *anchor)
{
    if (anchor->agent)
        return 0;
    // Inaccessible at first, so that mlockall does not fill it.
    const long address = kernel_call(SYS_mmap, NULL, AGENT_BLOCK_BYTES, PROT_NONE,
                                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1);
    if (kernel_failed(address))
        return (int)address;
    uint8_t *const block = kernel_pointer((uint64_t)address);
    struct agent *const agent = (struct agent *)block;
    const int result = prepare_block(block);
    if (result < 0) {
        agent_destroy(agent);
        return result;
    }
    agent->anchor = anchor;
    agent->staging = block + AGENT_STACK_END;
    agent->channel = (struct channel *)(block + CHANNEL_OFFSET);
    anchor->agent_tid = &agent->tid;
    anchor->agent = agent;
    return 0;
}

void agent_destroy(struct agent *agent)
{
    if (agent)
        kernel_call(SYS_munmap, agent, AGENT_BLOCK_BYTES);
}

static void await_end(struct agent *agent)
{
    const pid_t child = agent->child;
    if (child == 0)
        return;
    while (agent->tid != 0)
        futex_wait(&agent->tid, (uint32_t)child, AGENT_CHECK_MS);
    if (agent->config.job)
        kernel_call(SYS_wait4, child, NULL, __WCLONE);
    // The thread group counts a thread a little longer, and unshare asks the thread group.
    while (!agent->config.job && kernel_call(SYS_tgkill, agent->pid, child, 0) == 0)
        kernel_call(SYS_sched_yield);
    agent->child = 0;
}

int agent_start(struct anchor *anchor, const struct agent_config *config)
{
    const int created = agent_create(anchor);
    struct agent *const agent = anchor->agent;
    if (created < 0 || agent->tid != 0)
        return created;
    await_end(agent);
    if (agent->frozen)
        layout_thaw(anchor);
    agent->config = *config;
    agent->pid = (pid_t)kernel_call(SYS_getpid);
    if (agent->pid < 0)
        return agent->pid;
    agent->frozen = false;
    agent->started = false;
    agent->stopping = false;
    agent->following = false;
    agent->start_result = -ECHILD; // It stays so if the agent is killed on the way.
    const long child = agent_spawn(agent, run);
    if (child < 0)
        return (int)child;
    agent->child = (pid_t)child;
    while (!agent->started && agent->tid != 0)
        futex_wait(&agent->started, false, AGENT_CHECK_MS);
    if (agent->start_result < 0)
        await_end(agent);
    else
        tracing_allow(agent->tracer);
    return agent->start_result;
}

const char *agent_obstacle(int problem)
{
    switch (-problem) {
    case EAGAIN:
        return "the limit on processes is reached; raise ulimit -u, or the cgroup's pids.max";
    case EMFILE:
    case ENFILE:
        return "the limit on open files is too low; raise ulimit -n";
    case ENOMEM:
        return "there is no address space for it; raise ulimit -v and -d";
    case AGENT_FOREIGN_NAMESPACE:
        return "the program's children go to another pid namespace; give unshare --fork";
    case AGENT_UNKNOWN_THREAD:
        return "it has made a thread without libc; use --mechanism kernel";
    case AGENT_HAS_RING:
        return "it has set up io_uring or AIO without libc; use --mechanism kernel";
    default:
        return kernel_call(SYS_prctl, PR_GET_SECCOMP) != 0
                   ? "a seccomp filter refuses a call that it needs; allow clone, futex, prctl, "
                     "userfaultfd and Unix sockets"
                   : NULL;
    }
}

void agent_stop(struct agent *agent)
{
    agent->stopping = true;
    channel_ring(agent->channel);
    await_end(agent);
}

void agent_follow(struct agent *agent, const struct privilege *privilege)
{
    agent->privilege = *privilege;
    agent->following = true;
    channel_ring(agent->channel);
    while (agent->following && agent->tid != 0)
        futex_wait(&agent->following, true, AGENT_CHECK_MS);
    if (agent->stopping)
        await_end(agent);
}
