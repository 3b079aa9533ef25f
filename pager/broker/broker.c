// The shared daemon's loop. It never reads from a client, and never waits for a worker.
#include "pager/broker/broker.h"

#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <uv.h>

#include "pager/broker/shares.h"
#include "pager/broker/submission.h"
#include "pager/broker/worker.h"
#include "pager/daemon/loop.h"
#include "pager/os/bounds.h"
#include "pager/os/clock.h"
#include "pager/os/file.h"
#include "pager/os/identity.h"
#include "pager/os/problem.h"

enum {
    MOST_WAITING_A_USER = 128, // Connections that are not jobs yet.
    MOST_WORKERS = 2 * BROKER_MOST_JOBS,
    CONTENDED_PERIOD_MS = 100,
    RELAXED_PERIOD_MS = 500, // Only to hear of a changed limit.
    ACCEPT_PAUSE_MS = 100,
};

enum worker_state { WORKER_WAITING, WORKER_SERVING, WORKER_DONE };

struct worker {
    uv_process_t process;
    uv_poll_t poll;
    unsigned open_handles;
    struct worker *next;
    int fd;
    uid_t user;
    enum worker_state state;
    struct share share;
    struct share_report report;
    uint64_t told_bytes;
    bool asked; // For its status, and has not answered.
};

struct broker {
    const struct broker_config *config;
    struct door door;
    struct shares shares;
    struct worker *workers;
    uv_loop_t loop;
    uv_poll_t door_poll;
    uv_timer_t door_timer;
    uv_timer_t review_timer;
    uv_signal_t signals[2];
};

#define for_each_worker(worker_, broker) \
    for (struct worker * (worker_) = (broker)->workers; (worker_); (worker_) = (worker_)->next)

static bool tell(const struct worker *worker, enum wire_kind kind, uint64_t value)
{
    struct packet packet = {.message = {.kind = kind, .value = (int64_t)value}};
    return packet_send(worker->fd, &packet) == 0;
}

static void on_review_due(uv_timer_t *timer);

static void divide(struct broker *broker)
{
    shares_divide(&broker->shares, clock_now_us());
    for_each_worker(worker, broker)
        if (worker->state == WORKER_SERVING && worker->told_bytes != worker->share.bytes &&
            tell(worker, WIRE_SET_SHARE, worker->share.bytes))
            worker->told_bytes = worker->share.bytes;

    uv_timer_t *const timer = &broker->review_timer;
    const uint64_t period_ms =
        shares_are_contended(&broker->shares) ? CONTENDED_PERIOD_MS : RELAXED_PERIOD_MS;
    if (!broker->shares.first)
        uv_timer_stop(timer);
    else if (!uv_is_active((uv_handle_t *)timer) || uv_timer_get_due_in(timer) > period_ms)
        uv_timer_start(timer, on_review_due, period_ms, 0);
}

static void on_review_due(uv_timer_t *timer)
{
    struct broker *const broker = timer->loop->data;
    for_each_worker(worker, broker) {
        if (worker->state != WORKER_SERVING)
            continue;
        shares_observe(&broker->shares, &worker->share, &worker->report, clock_now_us());
        worker->asked = worker->asked || tell(worker, WIRE_STATUS, 0);
    }
    divide(broker);
}

#define ANY_USER ((uid_t)-1)

static size_t count_workers(const struct broker *broker, uid_t user, enum worker_state state)
{
    size_t count = 0;
    for_each_worker(worker, broker)
        count += worker->state == state && (user == ANY_USER || worker->user == user);
    return count;
}

static bool has_room(const struct broker *broker, uid_t user, uint64_t floor_bytes, char *problem)
{
    const size_t jobs = count_workers(broker, ANY_USER, WORKER_SERVING);
    if (count_workers(broker, user, WORKER_SERVING) >= broker->config->user_jobs)
        return refuse(problem,
                      "the shared daemon runs at most %u jobs of one user; wait for one of yours "
                      "to end, or ask for a larger --user-jobs",
                      broker->config->user_jobs);
    if (jobs >= BROKER_MOST_JOBS)
        return refuse(problem, "the shared daemon runs at most %d jobs; wait for one to end",
                      BROKER_MOST_JOBS);
    return shares_have_room(&broker->shares, floor_bytes) ||
           refuse(problem,
                  "the shared daemon's budget of %s is full: it cannot promise %s to this job "
                  "beside the %zu that it runs; wait for one to end, or ask for a larger --limit",
                  size_format(broker->shares.budget_bytes).text, size_format(floor_bytes).text,
                  jobs);
}

static void admit(struct broker *broker, struct worker *worker, const struct wire_message *request)
{
    char problem[WIRE_TEXT_BYTES];
    const uint64_t floor_bytes = MAX(request->bytes, LEAST_LIMIT_BYTES);
    if (!has_room(broker, worker->user, floor_bytes, problem)) {
        submission_refuse(worker->fd, -EBUSY, problem);
        return;
    }
    worker->state = WORKER_SERVING;
    worker->report.limit_bytes = (uint64_t)request->value;
    shares_join(&broker->shares, &worker->share, floor_bytes, worker->report.limit_bytes,
                clock_now_us());
    divide(broker);
}

static void free_worker(uv_handle_t *handle)
{
    struct worker *const worker = handle->data;
    if (--worker->open_handles == 0)
        free(worker);
}

static void retire(struct broker *broker, struct worker *worker)
{
    const enum worker_state state = worker->state;
    if (state == WORKER_DONE)
        return;
    worker->state = WORKER_DONE;
    uv_close((uv_handle_t *)&worker->poll, free_worker);
    file_close(&worker->fd);
    if (state == WORKER_SERVING) {
        shares_leave(&broker->shares, &worker->share);
        divide(broker);
    }
}

static void on_worker_readable(uv_poll_t *poll, int status, int events)
{
    (void)events;
    struct broker *const broker = poll->loop->data;
    struct worker *const worker = poll->data;
    struct wire_status answer;
    struct packet packet = {.payload = &answer, .payload_bytes = sizeof answer};
    const int result = status < 0 ? -EPIPE : packet_receive(worker->fd, &packet);
    packet_close_descriptors(&packet);
    if (result == -EAGAIN)
        return;
    if (result < 0) {
        retire(broker, worker);
    } else if (worker->state == WORKER_WAITING && packet.message.kind == WIRE_SUBMIT) {
        admit(broker, worker, &packet.message);
    } else if (packet.payload_bytes == sizeof answer) {
        const struct upager_stats *const stats = &answer.stats;
        worker->asked = false;
        worker->report = (struct share_report){stats->limit_bytes, stats->resident_bytes,
                                               stats->zero_faults + stats->major_faults};
    }
}

static void on_worker_exit(uv_process_t *process, int64_t status, int signal_number)
{
    (void)status;
    struct broker *const broker = process->loop->data;
    struct worker *const worker = process->data;
    if (signal_number != 0)
        broker->config->say("the worker of a job of user %u died of SIG%s", worker->user,
                            sigabbrev_np(signal_number) ? sigabbrev_np(signal_number) : "RT");
    retire(broker, worker);
    struct worker **link = &broker->workers;
    while (*link != worker)
        link = &(*link)->next;
    *link = worker->next;
    uv_close((uv_handle_t *)process, free_worker);
}

// A fresh program image holds nothing of the broker's, nor of any other job.
static int spawn(struct broker *broker, struct worker *worker, int client_fd, int link_fd)
{
    char swap_max[24];
    snprintf(swap_max, sizeof swap_max, "%lu", broker->config->swap_max_bytes);
    char *words[] = {"upager", "serve", WORKER_MODE, (char *)broker->config->socket_path,
                     swap_max, NULL};
    uv_stdio_container_t files[] = {
        [STDIN_FILENO] = {UV_INHERIT_FD, .data.fd = client_fd},
        [STDERR_FILENO] = {UV_INHERIT_FD, .data.fd = STDERR_FILENO},
        [WORKER_BROKER_FD] = {UV_INHERIT_FD, .data.fd = link_fd},
    };
    const uv_process_options_t options = {.exit_cb = on_worker_exit,
                                          .file = "/proc/self/exe",
                                          .args = words,
                                          .cwd = "/",
                                          .flags = UV_PROCESS_DETACHED,
                                          .stdio_count = LENGTH_OF(files),
                                          .stdio = files};
    return uv_spawn(&broker->loop, &worker->process, &options);
}

static int start_worker(struct broker *broker, int client_fd, uid_t user)
{
    int link[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, link) != 0)
        return -errno;
    struct worker *const worker = malloc(sizeof *worker);
    if (worker)
        *worker = (struct worker){.open_handles = 2, .fd = link[0], .user = user};
    int result = worker ? uv_poll_init(&broker->loop, &worker->poll, link[0]) : -ENOMEM;
    if (result < 0) {
        free(worker);
        close(link[0]);
        close(link[1]);
        return result;
    }
    result = spawn(broker, worker, client_fd, link[1]);
    close(link[1]);
    worker->process.data = worker->poll.data = worker;
    if (result < 0) {
        retire(broker, worker);
        uv_close((uv_handle_t *)&worker->process, free_worker);
        return result;
    }
    worker->next = broker->workers;
    broker->workers = worker;
    uv_poll_start(&worker->poll, UV_READABLE, on_worker_readable);
    return 0;
}

// The socket file's mode keeps strangers out too, but someone may have loosened it.
static bool is_member(const struct broker *broker, int fd, uid_t *user)
{
    struct identity peer;
    const bool member =
        identity_of_peer(fd, &peer) == 0 &&
        (peer.credentials.uid == 0 || identity_is_in_group(&peer, broker->config->group));
    *user = peer.credentials.uid;
    identity_destroy(&peer);
    return member;
}

static bool is_crowded(const struct broker *broker, uid_t user)
{
    size_t all = 0;
    size_t idle = 0;
    for_each_worker(worker, broker) {
        all++;
        idle += worker->user == user && worker->state != WORKER_SERVING;
    }
    return all >= MOST_WORKERS || idle >= MOST_WAITING_A_USER;
}

// A caller may have heard of a job's end before the loop has.
static void retire_finished(struct broker *broker)
{
    for (struct worker *worker = broker->workers; worker; worker = worker->next)
        if (poll(&(struct pollfd){.fd = worker->fd, .events = POLLRDHUP}, 1, 0) > 0)
            retire(broker, worker);
}

static void welcome(struct broker *broker, int fd)
{
    char problem[WIRE_TEXT_BYTES];
    uid_t user;
    retire_finished(broker);
    if (!is_member(broker, fd, &user)) {
        submission_refuse(fd, -EACCES, "");
    } else if (is_crowded(broker, user)) {
        submission_refuse(fd, -EBUSY, "the shared daemon has too many callers waiting; try again");
    } else if (!has_room(broker, user, LEAST_LIMIT_BYTES, problem)) {
        submission_refuse(fd, -EBUSY, problem);
    } else {
        const int result = start_worker(broker, fd, user);
        if (result == 0)
            packet_send(fd, &(struct packet){.message.kind = WIRE_REPLY});
        else if (!refuse(problem, "the shared daemon cannot start a worker: %s; try again",
                         strerror(-result)))
            submission_refuse(fd, result, problem);
    }
}

static void open_door(uv_timer_t *timer);

static void on_connection(uv_poll_t *poll, int status, int events)
{
    (void)status;
    (void)events;
    struct broker *const broker = poll->loop->data;
    const int fd = accept4(broker->door.fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd >= 0) {
        welcome(broker, fd);
        door_hang_up(fd);
    } else if (errno != EAGAIN) { // Out of descriptors or memory: the door would stay readable.
        uv_poll_stop(poll);
        uv_timer_start(&broker->door_timer, open_door, ACCEPT_PAUSE_MS, 0);
    }
}

static void open_door(uv_timer_t *timer)
{
    struct broker *const broker = timer->loop->data;
    uv_poll_start(&broker->door_poll, UV_READABLE, on_connection);
}

// With the door closed, the loop ends when the last worker does.
static void on_signal(uv_signal_t *signal, int number)
{
    (void)number;
    struct broker *const broker = signal->loop->data;
    if (broker->door.fd < 0)
        return;
    uv_timer_stop(&broker->door_timer);
    uv_close((uv_handle_t *)&broker->door_poll, NULL);
    door_close(&broker->door);
    broker->config->say("taking no new jobs; %zu still running",
                        count_workers(broker, ANY_USER, WORKER_SERVING));
}

static int start_loop(struct broker *broker)
{
    const int stopping[] = {SIGTERM, SIGINT};
    uv_loop_t *const loop = &broker->loop;
    int result = uv_loop_init(loop);
    loop->data = broker;
    for (size_t i = 0; i < LENGTH_OF(stopping) && result == 0; i++) {
        uv_signal_init(loop, &broker->signals[i]);
        result = uv_signal_start(&broker->signals[i], on_signal, stopping[i]);
        uv_unref((uv_handle_t *)&broker->signals[i]);
    }
    if (result < 0)
        return result;
    uv_timer_init(loop, &broker->door_timer);
    uv_timer_init(loop, &broker->review_timer);
    return uv_poll_init(loop, &broker->door_poll, broker->door.fd);
}

bool broker_run(const struct broker_config *config, char problem[WIRE_TEXT_BYTES])
{
    struct broker broker = {.config = config, .shares.budget_bytes = config->budget_bytes};
    if (!door_open(&broker.door, config->socket_path, config->group, problem))
        return false;
    const int result = start_loop(&broker);
    if (result < 0) {
        door_close(&broker.door);
        return refuse(problem, "the daemon cannot start: %s; check ulimit -n", strerror(-result));
    }
    open_door(&broker.door_timer);
    config->say("sharing %s at %s%s", size_format(config->budget_bytes).text, config->socket_path,
                config->group == NO_GROUP ? ", for root alone; --group lets others in" : "");
    uv_run(&broker.loop, UV_RUN_DEFAULT);
    loop_close(&broker.loop);
    return true;
}
