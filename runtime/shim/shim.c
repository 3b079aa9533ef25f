// The shim's start, and its line to the daemon.
#include "runtime/shim/shim.h"

#include <dlfcn.h>
#include <link.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "packet.h"
#include "runtime/common/installation.h"

enum { FIRST_ALLOWANCE_BYTES = 1 << 20 };

struct shim shim UNPAGED;

// The `upager` command defines this, and so is never paged itself.
extern const char upager_is_the_pager __attribute__((weak, visibility("default")));

// The linker names the ends of the section.
extern struct next_definition __start_upager_next[] __attribute__((visibility("hidden")));
extern struct next_definition __stop_upager_next[] __attribute__((visibility("hidden")));

void *shim_look_up(struct next_definition *next)
{
    const int saved_errno = errno;
    next->function = dlsym(RTLD_NEXT, next->name);
    errno = saved_errno;
    return next->function;
}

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

static int start_agent(void)
{
    struct anchor *const anchor = shim.anchor;
    if (anchor->unreachable)
        return -ESRCH;
    const struct agent_config config = {
        .job = shim.job, .network = shim.network, .protections = shim.protections};
    const int result = agent_start(anchor, &config);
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
    shim_warn((const char *const[]){program_invocation_short_name,
                                    " is not being paged, because its agent cannot start (",
                                    strerrordesc_np(-problem), ")", SHIM_UNPAGED_ENDING, NULL});
}

int64_t shim_ask(enum wire_kind kind, struct range range, int64_t value)
{
    struct anchor *const anchor = shim.anchor;
    if (!anchor || anchor->unreachable)
        return -ESRCH;
    const signal_mask mask = lock_take(&anchor->mailbox_lock);
    const int problem = start_agent();
    const int64_t answer = problem < 0 ? problem : agent_ask(anchor->agent, kind, range, value);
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

void shim_owe(uint64_t bytes)
{
    struct anchor *const anchor = shim.anchor;
    const struct agent *const agent = anchor->agent;
    const uint64_t granted = agent ? agent->channel->allowance_bytes : 0;
    if (atomic_fetch_add(&anchor->debt_bytes, bytes) + bytes <
        (granted ? granted : FIRST_ALLOWANCE_BYTES))
        return;
    anchor->debt_bytes = 0;
    shim_ask(WIRE_GROWN, (struct range){0, 0}, 0);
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
    protections_release(shim.anchor, hold);
}

void shim_exempt(const void *address, size_t bytes)
{
    if (shim.protections && address)
        protections_exempt(shim.protections, shim.anchor, range_of_pages((uintptr_t)address, bytes),
                           true);
}

static int add_bss(struct dl_phdr_info *object, size_t size, void *total)
{
    (void)size;
    for (size_t i = 0; i < object->dlpi_phnum; i++)
        if (object->dlpi_phdr[i].p_type == PT_LOAD)
            *(uint64_t *)total += object->dlpi_phdr[i].p_memsz - object->dlpi_phdr[i].p_filesz;
    return 0;
}

static _Noreturn void refuse(const char *sentence)
{
    dprintf(STDERR_FILENO, "upager: %s\n", sentence);
    _exit(EXIT_PAGER_FAILED);
}

// Lets the daemon tell this process's forks from strangers; see pager/daemon/orphans.c.
static void wear_mark(const char *job)
{
    const long fd = kernel_call(SYS_memfd_create, job, MFD_CLOEXEC);
    kernel_call(SYS_mmap, NULL, PAGE_BYTES, PROT_NONE, MAP_PRIVATE, fd);
    kernel_call(SYS_close, fd);
}

// With LD_PRELOAD alone, the first process starts the daemon for itself and its descendants.
static void start_own_daemon(char **arguments)
{
    enum { SHOWN_WORDS = 16 };
    const char *words[SHOWN_WORDS + 3] = {"preload", "--"};
    for (size_t i = 0; i < SHOWN_WORDS && arguments && arguments[i]; i++)
        words[i + 2] = arguments[i];
    struct private_daemon daemon;
    if (installation_start_daemon(words, &daemon) < 0)
        refuse(daemon.text);
    close(daemon.link_fd);
    wear_mark(daemon.text);
    snprintf(shim.job_setting, sizeof shim.job_setting, WIRE_JOB_VARIABLE "=%.100s", daemon.text);
    if (putenv(shim.job_setting) != 0)
        refuse("there is no memory to start in");
}

// Takes the job's name from the environment, and returns whether its tracker protects.
static bool read_job(const char *job)
{
    const size_t length = strcspn(job, ",");
    if (length >= sizeof shim.job || strlen(job) > length + strlen(WIRE_JOB_PROTECTS) ||
        strncmp(job, WIRE_SOCKET_PREFIX, strlen(WIRE_SOCKET_PREFIX)) != 0)
        refuse(WIRE_JOB_VARIABLE " does not name a job; unset it");
    memcpy(shim.job, job, length);
    shim.network = strtoull(strrchr(shim.job, '/') + 1, NULL, 16) & UINT32_MAX;
    const size_t name_bytes = strlen(WIRE_JOB_VARIABLE "=");
    memmove(shim.job_setting + name_bytes, job, strlen(job) + 1);
    memcpy(shim.job_setting, WIRE_JOB_VARIABLE "=", name_bytes);
    return !strcmp(shim.job_setting + name_bytes + length, WIRE_JOB_PROTECTS);
}

// Acts only the first time.
static void join(const char *job)
{
    static _Atomic bool begun;
    if (atomic_exchange(&begun, true))
        return;
    const int saved_errno = errno;
    const bool protects = read_job(job);
    struct anchor *const anchor = anchor_create();
    if (!anchor || (protects && !(shim.protections = protections_create())))
        refuse("there is no memory to start in");
    shim.path = installation_own_file();
    shim.first_break = (uint64_t)kernel_call(SYS_brk, 0);
    shim.anchor = anchor;
    fork_install();
    signals_install();
    if (protects)
        buffers_install();
    errno = saved_errno;
}

bool shim_start_early(void)
{
    const char *const job = shim.anchor || &upager_is_the_pager ? NULL : getenv(WIRE_JOB_VARIABLE);
    if (job)
        join(job);
    return shim.anchor != NULL;
}

// Some programs read the environment from main's third argument, which putenv leaves behind. Their
// children get the job's name from the exec hooks.
__attribute__((constructor)) static void start(int count, char **arguments)
{
    (void)count;
    for (struct next_definition *next = __start_upager_next; next != __stop_upager_next; next++)
        shim_look_up(next);
    if (&upager_is_the_pager)
        return;
    const int saved_errno = errno;
    if (!shim.anchor && !getenv(WIRE_JOB_VARIABLE))
        start_own_daemon(arguments);
    const char *const job = getenv(WIRE_JOB_VARIABLE);
    join(job ? job : "");

    uint64_t bss_bytes = 0;
    dl_iterate_phdr(add_bss, &bss_bytes);
    if (shim.anchor && bss_bytes >= FIRST_ALLOWANCE_BYTES)
        shim_owe(bss_bytes);
    errno = saved_errno;
}

// The statistics of a job with no wrapper are written before its first process is seen to exit.
__attribute__((destructor)) static void finish(void)
{
    if (shim.anchor && strtol(shim.job + strlen(WIRE_SOCKET_PREFIX), NULL, 10) == getpid())
        tell_daemon(&(struct packet){.message.kind = WIRE_FINISH});
}
