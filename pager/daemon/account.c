// What the daemon tells the user: warnings, the job's status, and why it has ended the job.
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>
#include <xxhash.h>

#include "pager/daemon/internal.h"
#include "pager/daemon/swap.h"
#include "pager/os/clock.h"
#include "pager/os/file.h"

enum {
    SAMPLE_PERIOD_US = 100000,
    DISMISSAL_US = 50000, // For agents to exit with 125 before the guardian kills.
};

static void tell(struct daemon *daemon, enum wire_kind kind, const char *sentence)
{
    if (daemon->keeper)
        client_send_text(daemon->keeper, kind, 0, sentence);
    else if (daemon->setup.link_fd >= 0)
        client_send_text(&(struct client){.fd = daemon->setup.link_fd}, kind, 0, sentence);
    else if (daemon->setup.mode != DAEMON_UNDER_KEEPER)
        dprintf(STDERR_FILENO, "upager: %s\n", sentence);
}

void daemon_warn(struct daemon *daemon, const char *sentence)
{
    const uint64_t hash = XXH3_64bits(sentence, strlen(sentence));
    for (size_t i = 0; i < daemon->warning_count; i++)
        if (daemon->warnings[i] == hash)
            return;
    if (daemon->warning_count == MOST_WARNINGS)
        return;
    daemon->warnings[daemon->warning_count++] = hash;
    tell(daemon, WIRE_WARNING, sentence);
    if (daemon->warning_count == MOST_WARNINGS)
        tell(daemon, WIRE_WARNING, "further warnings are left out");
}

void daemon_describe(struct daemon *daemon, struct wire_status *status)
{
    const struct daemon_setup *const setup = &daemon->setup;
    memset(status, 0, sizeof *status);
    engine_describe(daemon->engine, status);
    if (daemon->census)
        census_describe(daemon->census, status);
    status->stats.limit_bytes = setup->settings.limit_bytes;
    status->pid = setup->job_pid;
    status->uid = setup->owner;
    status->mechanism = setup->settings.mechanism;
    memcpy(status->mechanism_reason, setup->settings.mechanism_reason,
           sizeof status->mechanism_reason - 1);
    status->limit_changed = daemon->limit_changed;
    memcpy(status->command, setup->command, sizeof status->command - 1);
    memcpy(status->shared_socket, setup->shared_socket, sizeof status->shared_socket - 1);
}

void daemon_record_sample(struct daemon *daemon)
{
    struct wire_status status;
    if (!daemon->recorder)
        return;
    daemon_describe(daemon, &status);
    recorder_sample(daemon->recorder, &status);
    daemon->sample_due_us = clock_now_us() + SAMPLE_PERIOD_US;
}

static void close_recording(struct daemon *daemon)
{
    if (!daemon->recorder)
        return;
    daemon_record_sample(daemon);
    engine_stop_observing(daemon->engine);
    const int result = recorder_close(daemon->recorder);
    daemon->recorder = NULL;
    char sentence[WIRE_TEXT_BYTES];
    snprintf(sentence, sizeof sentence, "the recording is cut short: %s", strerror(-result));
    if (result < 0)
        daemon_warn(daemon, sentence);
}

void daemon_finish(struct daemon *daemon, struct wire_status *status)
{
    daemon_describe(daemon, status);
    if (daemon->finished)
        return;
    daemon->finished = true;
    close_recording(daemon);
    if (daemon->setup.finished)
        daemon->setup.finished(daemon->setup.context, status);
    if (daemon->setup.mode == DAEMON_PRELOADED) // A pipe must not stay open for those that linger.
        file_silence(STDERR_FILENO);
}

_Noreturn void daemon_fail(struct daemon *daemon, const char *format, ...)
{
    char sentence[WIRE_TEXT_BYTES];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(sentence, sizeof sentence, format, arguments);
    va_end(arguments);

    struct wire_status status;
    if (daemon->engine && daemon->keeper) {
        daemon_finish(daemon, &status);
        client_send(daemon->keeper, &(struct packet){.message.kind = WIRE_FINISH,
                                                     .payload = &status,
                                                     .payload_bytes = sizeof status});
    }
    tell(daemon, WIRE_FAILURE, sentence);
    if (daemon->engine && daemon->setup.link_fd < 0)
        daemon_finish(daemon, &status);
    if (daemon->engine && daemon->setup.mode != DAEMON_UNDER_KEEPER) {
        engine_dismiss(daemon->engine);
        clock_sleep_us(DISMISSAL_US);
    }
    swap_vacate(daemon->backing);
    // No descriptor is closed: the guardian needs them all.
    if (daemon->guardian > 0)
        kill(daemon->guardian, SIGHUP);
    else if (daemon->setup.mode != DAEMON_REGION)
        guardian_end_job();
    _exit(EXIT_PAGER_FAILED);
}
