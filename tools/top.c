// `upager top`: asks a job for its status five times a second, and shows it until told to stop.
#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "tools/cli.h"
#include "tools/status/arguments.h"
#include "tools/status/query.h"
#include "tools/status/status.h"
#include "tools/top/view.h"

enum {
    REFRESH_MS = 200,
    REMEMBERED = 6,    // Rates are taken between the first and the last: over one second.
    SILENCE_MS = 1500, // After this the screen says that the daemon does not answer.
};

static const char usage[] = "Usage: upager top [PID] [--socket PATH]\n"
                            "Watch a running job's memory, faults and frames. Space pauses, and q "
                            "quits.\n" ARGUMENTS_JOB_HELP;

struct watch {
    int job_fd;
    int signal_fd;
    bool asking;
    bool paused;
    int64_t asked_ms;
    struct wire_status statuses[REMEMBERED]; // The newest is last.
};

// Never waits for the daemon, so that keys work while it is stopped.
static int converse(struct watch *watch)
{
    const int64_t now_ms = query_now_ms();
    if (!watch->asking && now_ms >= watch->asked_ms + REFRESH_MS) {
        watch->asking = true;
        watch->asked_ms = now_ms;
        return query_send(watch->job_fd, WIRE_STATUS, 0);
    }
    struct answer answer;
    const int error = query_receive(watch->job_fd, WIRE_STATUS, now_ms, &answer);
    if (error)
        return error == -ETIMEDOUT ? 0 : error;
    if (answer.value < 0)
        return -EPROTO;
    watch->asking = false;
    if (!watch->paused) {
        memmove(watch->statuses, watch->statuses + 1,
                sizeof watch->statuses - sizeof answer.status);
        watch->statuses[REMEMBERED - 1] = answer.status;
    }
    return 0;
}

// False when it is time to leave.
static bool await_news(struct watch *watch)
{
    struct pollfd sources[] = {
        {watch->signal_fd, POLLIN, 0}, {STDIN_FILENO, POLLIN, 0}, {watch->job_fd, POLLIN, 0}};
    const int64_t left_ms =
        watch->asking ? REFRESH_MS : watch->asked_ms + REFRESH_MS - query_now_ms();
    poll(sources, sizeof sources / sizeof *sources, left_ms > 0 ? (int)left_ms : 0);
    if (sources[0].revents || (sources[1].revents & ~POLLIN))
        return false;
    for (int key; (key = screen_key()) >= 0;) {
        if (key == 'q' || key == 'Q')
            return false;
        watch->paused ^= key == ' ';
    }
    return true;
}

static const char *notice_for(const struct watch *watch)
{
    if (watch->asking && query_now_ms() > watch->asked_ms + SILENCE_MS)
        return "the daemon does not answer";
    return watch->paused ? "paused" : NULL;
}

// Returns 0 when the user leaves, or the negative errno that ended the conversation.
static int follow(struct watch *watch, struct screen *screen)
{
    for (;;) {
        view_draw(screen, &watch->statuses[REMEMBERED - 1], &watch->statuses[0], notice_for(watch));
        if (!await_news(watch))
            return 0;
        const int error = converse(watch);
        if (error)
            return error;
    }
}

// They arrive as input, so that the terminal is always put back.
static int catch_ending_signals(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGHUP);
    sigaddset(&signals, SIGQUIT);
    const int fd = signalfd(-1, &signals, SFD_CLOEXEC);
    if (fd >= 0)
        sigprocmask(SIG_BLOCK, &signals, NULL);
    return fd;
}

int command_top(int argc, char **argv)
{
    struct job_choice choice;
    const int verdict = arguments_read_job(argc, argv, usage, &choice, NULL, NULL);
    if (verdict != ARGUMENTS_ACCEPTED)
        return verdict;
    if (!isatty(STDIN_FILENO) || !isatty(STDOUT_FILENO))
        return cli_fail("top needs a terminal; `upager stat` prints the same figures once");
    struct watch watch = {.asked_ms = query_now_ms()};
    watch.job_fd = finder_connect(&choice, &watch.statuses[0]);
    if (watch.job_fd < 0)
        return EXIT_PAGER_FAILED;
    for (size_t i = 1; i < REMEMBERED; i++)
        watch.statuses[i] = watch.statuses[0];
    watch.signal_fd = catch_ending_signals();

    struct screen screen;
    if (!screen_open(&screen))
        return cli_fail("top cannot draw on this terminal; set TERM, or use `upager stat`");
    const int error = follow(&watch, &screen);
    screen_close(&screen);
    const struct wire_status *const last = &watch.statuses[REMEMBERED - 1];
    if (error != -EPIPE)
        return error ? query_fail(last->pid, error, NULL) : 0;
    cli_say("job %d has ended; as last seen:", last->pid);
    status_print_summary(last, NULL);
    return 0;
}
