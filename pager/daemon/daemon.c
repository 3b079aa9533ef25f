// The daemon's start, its loop and its orderly end.
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "pager/daemon/internal.h"
#include "pager/daemon/loop.h"
#include "pager/daemon/swap.h"
#include "pager/daemon/terms.h"
#include "pager/os/bounds.h"
#include "pager/os/clock.h"
#include "pager/os/file.h"
#include "pager/os/inject.h"
#include "pager/os/proc.h"
#include "pager/record/format.h"

enum { ORPHAN_PAUSE_US = 20000 };

static void pass_warning(void *daemon, const char *sentence)
{
    daemon_warn(daemon, sentence);
}

// With no keeper to say so, the daemon has to see for itself that the job is over.
static void check_for_end(struct daemon *daemon)
{
    struct wire_status status;
    if (!daemon->finished && !census_admits(daemon->census, daemon->setup.root_pid, false))
        daemon_finish(daemon, &status);
    if (census_count(daemon->census) > 0 || engine_reap(daemon->engine) > 0)
        daemon->vain_since_us = 0;
    else if (orphans_may_remain(daemon))
        daemon_sweep_within(daemon, ORPHAN_PAUSE_US);
    else
        uv_stop(&daemon->loop);
}

static void sweep(struct daemon *daemon)
{
    daemon->sweep_due_us = CLOCK_NEVER;
    daemon_sweep(daemon, 0, false);
    listener_follow_namespaces(daemon);
    if (daemon->setup.mode == DAEMON_PRELOADED)
        check_for_end(daemon);
}

static void on_processor_used(uv_signal_t *signal, int number)
{
    (void)number;
    daemon_sweep_within(signal->loop->data, 0);
}

static void on_child_signal(uv_signal_t *signal, int number)
{
    (void)number;
    struct daemon *const daemon = signal->loop->data;
    if (daemon->guardian > 0 && waitpid(daemon->guardian, NULL, WNOHANG) == daemon->guardian) {
        daemon->guardian = 0;
        daemon_fail(daemon, "the pager's guardian was killed, so the job has been ended");
    }
}

// These three only wake the loop. The work is done before it sleeps again.
static void on_engine_readable(uv_poll_t *poll, int status, int events)
{
    (void)poll;
    (void)status;
    (void)events;
}

static void on_due(uv_timer_t *timer)
{
    (void)timer;
}

static void on_busy(uv_idle_t *idle)
{
    (void)idle;
}

static void before_sleep(uv_prepare_t *prepare)
{
    struct daemon *const daemon = prepare->loop->data;
    if (clock_now_us() >= daemon->sweep_due_us)
        sweep(daemon);
    const uint64_t engine_due_us = engine_work(daemon->engine);
    if (engine_failure(daemon->engine))
        daemon_fail(daemon, "%s", engine_failure(daemon->engine));
    if (daemon->census && engine_has_strangers(daemon->engine))
        daemon_sweep_soon(daemon);
    const uint64_t now_us = clock_now_us();
    if (now_us >= daemon->sample_due_us)
        daemon_record_sample(daemon);

    const uint64_t due_us = MIN(engine_due_us, daemon->sweep_due_us);
    uv_update_time(&daemon->loop);
    if (due_us <= now_us)
        uv_idle_start(&daemon->busy, on_busy);
    else
        uv_idle_stop(&daemon->busy);
    if (due_us > now_us && due_us != CLOCK_NEVER)
        uv_timer_start(&daemon->timer, on_due, howmany(due_us - now_us, MILLISECOND_US), 0);
}

static void raise_limit(int resource)
{
    struct rlimit limit;
    if (getrlimit((__rlimit_resource_t)resource, &limit) != 0)
        return;
    limit.rlim_cur = limit.rlim_max;
    setrlimit((__rlimit_resource_t)resource, &limit);
}

// The job's terminal and its signals are not the daemon's: it must serve a job that is ending.
static void leave_the_job(const struct daemon_setup *setup)
{
    const int keep[] = {setup->link_fd,   setup->swap_fd,   setup->record_fd,
                        setup->broker_fd, setup->device_fd, setup->finished_fd};
    setsid();
    prctl(PR_SET_NAME, DAEMON_NAME);
    file_close_others(keep, LENGTH_OF(keep));
    file_silence(STDIN_FILENO);
    file_silence(STDOUT_FILENO);
#ifndef UPAGER_DEBUG // There, sanitizers and invariant checks need it.
    if (setup->mode == DAEMON_UNDER_KEEPER)
        file_silence(STDERR_FILENO);
#endif
    const int ignored[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGPIPE, SIGXFSZ, SIGUSR1, SIGUSR2};
    for (size_t i = 0; i < LENGTH_OF(ignored); i++)
        signal(ignored[i], SIG_IGN);
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    raise_limit(RLIMIT_NOFILE);
    raise_limit(RLIMIT_AS);
    raise_limit(RLIMIT_DATA);
    raise_limit(RLIMIT_FSIZE);
}

static void require(struct daemon *daemon, int result)
{
    if (result < 0)
        daemon_fail(daemon, "the pager cannot start: %s; check ulimit -n, -u and -v",
                    strerror(-result));
}

static void start_loop(struct daemon *daemon)
{
    uv_loop_t *const loop = &daemon->loop;
    loop->data = daemon;
    require(daemon, uv_poll_init(loop, &daemon->engine_poll, engine_fd(daemon->engine)));
    uv_poll_start(&daemon->engine_poll, UV_READABLE, on_engine_readable);
    uv_prepare_init(loop, &daemon->before_sleep);
    uv_prepare_start(&daemon->before_sleep, before_sleep);
    uv_idle_init(loop, &daemon->busy);
    uv_timer_init(loop, &daemon->timer);
    require(daemon, uv_signal_init(loop, &daemon->processor_signal));
    uv_signal_start(&daemon->processor_signal, on_processor_used, CENSUS_SIGNAL);
    require(daemon, uv_signal_init(loop, &daemon->child_signal));
    uv_signal_start(&daemon->child_signal, on_child_signal, SIGCHLD);
}

// The engine starts before the recorder does, so its events take this way round.
static void record_event(void *context, const struct event *event)
{
    struct recorder *const recorder = ((struct daemon *)context)->recorder;
    if (recorder)
        recorder_observer(recorder).event(recorder, event);
}

static void record_fault_waiting(void *context, int32_t pid, int32_t tid, uint64_t address)
{
    struct recorder *const recorder = ((struct daemon *)context)->recorder;
    if (recorder)
        recorder_observer(recorder).fault_waiting(recorder, pid, tid, address);
}

// An earlier file is given up only once the recorder runs. Its thread may have written the header
// by then, and has written nothing else.
static void start_recording(struct daemon *daemon)
{
    const struct daemon_setup *const setup = &daemon->setup;
    daemon->recorder = recorder_open(setup->record_fd, &setup->recording);
    require(daemon, daemon->recorder ? 0 : -errno);
    if (ftruncate(setup->record_fd, FILE_HEADER_BYTES) != 0 &&
        errno != EINVAL) // A pipe gives that.
        daemon_fail(daemon, "cannot empty the file of --record: %s; choose another path",
                    strerror(errno));
    daemon_apply_limit(daemon);
}

// The keeper of a recorded job says whether exec worked. Until it has, there is nothing to page.
static bool await_command(const struct daemon *daemon)
{
    struct pollfd keeper = {.fd = daemon->keeper->fd, .events = POLLIN};
    while (poll(&keeper, 1, -1) < 0 && errno == EINTR)
        continue;
    struct packet packet = {0};
    const int result = packet_receive(keeper.fd, &packet);
    packet_close_descriptors(&packet);
    return result == 0 && packet.message.kind == WIRE_READY && packet.message.value != 0;
}

static void start_engine(struct daemon *daemon)
{
    const struct daemon_setup *const setup = &daemon->setup;
    const bool recorded = setup->record_fd >= 0;
    const struct observer observer = {
        .event = recorded ? record_event : NULL,
        .fault_waiting = recorded && setup->recording.stacks ? record_fault_waiting : NULL,
        .context = daemon};
    if (file_size_limit() < sizeof(struct channel))
        daemon_fail(daemon, "the pager needs a ulimit -f of at least %s; raise it",
                    size_format(sizeof(struct channel)).text);
    char problem[WIRE_TEXT_BYTES];
    struct store_config store;
    if (swap_open(setup, &daemon->loop, (struct swap_listener){pass_warning, daemon}, &store,
                  problem))
        daemon->engine = engine_create(&setup->settings, &store, &observer, problem);
    if (!daemon->engine)
        daemon_fail(daemon, "%s", problem);
    daemon->backing = store.backing;
}

static void open_doors(struct daemon *daemon)
{
    const struct daemon_setup *const setup = &daemon->setup;
    uint32_t secret = 0;
    require(daemon, (int)kernel_call(SYS_getrandom, &secret, sizeof secret));
    snprintf(daemon->name, sizeof daemon->name, WIRE_SOCKET_PREFIX "%d/%08x%08x", setup->job_pid,
             secret, packet_network());
    daemon->census = census_create(&(struct census_config){
        daemon->engine, setup->root_pid, setup->mode == DAEMON_PRELOADED, pass_warning, daemon});
    require(daemon, daemon->census ? listener_open(daemon) : -ENOMEM);
    if (setup->broker_fd >= 0 &&
        !message_listen(daemon, setup->broker_fd, 0, RIGHT_BROKER | RIGHT_LOOK))
        require(daemon, -ENOMEM);
}

static void announce(struct daemon *daemon)
{
    struct daemon_setup *const setup = &daemon->setup;
    const int link_fd = setup->link_fd;
    struct client *client = NULL;
    if (setup->mode != DAEMON_PRELOADED) {
        const int fd = (int)kernel_call(SYS_fcntl, link_fd, F_DUPFD_CLOEXEC, 0);
        require(daemon, fd);
        client = message_listen(daemon, fd, setup->root_pid,
                                setup->mode == DAEMON_UNDER_KEEPER ? RIGHT_KEEPER : RIGHT_MEMBER);
        require(daemon, client ? 0 : -ENOMEM);
    }
    if (setup->record_fd >= 0 && setup->mode != DAEMON_UNDER_KEEPER)
        start_recording(daemon);
    char job[2 * WIRE_NAME_BYTES];
    const struct job_terms terms = terms_of(&setup->settings);
    snprintf(job, sizeof job, "%s" WIRE_JOB_TERMS, daemon->name, terms.mechanism, terms.protects,
             terms.gated, terms.first_mib);
    client_send_text(&(struct client){.fd = link_fd}, WIRE_READY, getpid(), job);
    daemon->keeper = setup->mode == DAEMON_UNDER_KEEPER ? client : NULL;
    file_close(&setup->link_fd);
    if (setup->record_fd >= 0 && daemon->keeper && await_command(daemon))
        start_recording(daemon);
}

static void shut_down(struct daemon *daemon)
{
    struct wire_status status;
    daemon_finish(daemon, &status);
    if (daemon->guardian > 0 && kill(daemon->guardian, SIGKILL) == 0)
        waitpid(daemon->guardian, NULL, 0);
    swap_vacate(daemon->backing);
    // The job's share must be free by the time that its user hears of the end and starts another.
    struct client *broker = daemon->clients;
    while (broker && !(broker->rights & RIGHT_BROKER))
        broker = broker->next;
    if (broker)
        client_drop(broker);
    while (daemon->clients)
        client_drop(daemon->clients);
    listener_close_all(daemon);
    census_destroy(daemon->census);
    loop_close(&daemon->loop);
    // Whoever lets go of the swap file last has to free its blocks: see store/file/io_ring.c.
    if (daemon->setup.swap_fd >= 0)
        file_silence(daemon->setup.swap_fd);
    engine_destroy(daemon->engine);
}

// The wrapper, keeper, daemon and guardian share what there is at the start, which a preloaded
// allocator can make large. By smaps_rollup, they come to about a MiB more.
static uint64_t weigh_processes(void)
{
    struct proc_status status = {.anonymous_bytes = MIB / 2};
    int self = proc_open(getpid());
    proc_read_status(self, &status);
    file_close(&self);
    return status.anonymous_bytes + MIB;
}

_Noreturn void daemon_run(const struct daemon_setup *setup)
{
    struct daemon daemon = {.setup = *setup,
                            .sweep_due_us = CLOCK_NEVER,
                            .processes_bytes = weigh_processes(),
                            .share_bytes = setup->share_bytes ? setup->share_bytes : UINT64_MAX};
    leave_the_job(setup);
    if (setup->mode != DAEMON_REGION) { // A region's agent holds its only userfaultfd.
        daemon.guardian = guardian_start(setup->mode == DAEMON_PRELOADED);
        require(&daemon, daemon.guardian);
    }
    inject_arm_from_environment();
    require(&daemon, uv_loop_init(&daemon.loop));
    start_engine(&daemon);
    start_loop(&daemon);
    if (setup->mode != DAEMON_REGION)
        open_doors(&daemon);
    daemon_apply_limit(&daemon);
    announce(&daemon);
    uv_run(&daemon.loop, UV_RUN_DEFAULT);
    shut_down(&daemon);
    exit(0);
}
