// `upager doctor`: what this machine supports, and the fix for each thing that is missing.
#include <fcntl.h>
#include <signal.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "pager/os/clock.h"
#include "pager/os/file.h"
#include "pager/store/file/io.h"
#include "pager/store/redis/inspection.h"
#include "pager/track/tracker.h"
#include "runtime/common/installation.h"
#include "tools/cli.h"
#include "tools/job/login.h"
#include "tools/job/mechanism.h"
#include "tools/job/medium.h"
#include "tools/job/prepare.h"
#include "tools/job/support.h"
#include "tools/status/text.h"

enum finding { FINE, OPTIONAL_MISSING, NEEDED_MISSING };

static bool show(enum finding finding, const char *subject, const char *detail)
{
    static const char *const marks[] = {"ok", "note", "MISSING"};
    printf("%-8s%-21s%s\n", marks[finding], subject, text_printable(detail).text);
    return finding != NEEDED_MISSING;
}

static bool show_check(bool (*check)(char *problem), const char *subject, const char *when_fine)
{
    char problem[WIRE_TEXT_BYTES];
    const bool fine = check(problem);
    return show(fine ? FINE : NEEDED_MISSING, subject, fine ? when_fine : problem);
}

// Returns whether a job can have one. It is then settled in `options`.
static bool show_mechanisms(struct job_options *options)
{
    static const char *const summaries[] = {
        [MECHANISM_KERNEL] = "userfaultfd serves every fault; the fastest",
        [MECHANISM_USER] = "userfaultfd in user mode, and a gate on system calls",
        [MECHANISM_PROTECT] = "mprotect and SIGSEGV, and a gate on system calls",
    };
    char problem[WIRE_TEXT_BYTES];
    char text[2 * WIRE_TEXT_BYTES];
    int fd;
    const bool chosen = mechanism_choose(options, &fd, problem);
    for (enum mechanism each = MECHANISM_KERNEL; each <= MECHANISM_PROTECT; each++) {
        const struct obstacle obstacle =
            mechanism_obstacle(each, fd < 0 ? USE_JOB : USE_SHARED_JOB);
        char subject[WIRE_NAME_BYTES];
        snprintf(subject, sizeof subject, "mechanism %s", mechanism_name(each));
        if (obstacle.cause)
            snprintf(text, sizeof text, "%s; %s", obstacle.cause, obstacle.fix);
        show(obstacle.cause ? OPTIONAL_MISSING : FINE, subject,
             obstacle.cause ? text : summaries[each]);
    }
    if (fd >= 0) {
        snprintf(text, sizeof text, "the shared daemon at %s takes your jobs",
                 options->socket_path);
        show(FINE, "privilege", text);
    }
    file_close(&fd);
    snprintf(text, sizeof text, "%s, because %s", mechanism_name(options->settings.mechanism),
             options->settings.mechanism_reason);
    return show(chosen ? FINE : NEEDED_MISSING, "jobs use", chosen ? text : problem);
}

static bool show_server(struct job_options *options)
{
    char text[WIRE_TEXT_BYTES] = BACKING_CANNOT_START;
    int no_file;
    if (!medium_choose(options, &no_file, text))
        return show(NEEDED_MISSING, "swap server", text);
    const uint64_t timeout_us = options->settings.swap_timeout_ms * MILLISECOND_US;
    signal(SIGPIPE, SIG_IGN);
    struct redis_client *const client = redis_client_create(&(struct redis_client_config){
        .address = options->swap_server, .timeout_us = timeout_us, .window_bytes = MIB});
    struct inspection found;
    const bool fine = client && inspect_servers(client, timeout_us, &found, text);
    redis_client_destroy(client);
    if (!fine)
        return show(NEEDED_MISSING, "swap server", text);
    char kind[64] = "one server";
    if (found.clustered)
        snprintf(kind, sizeof kind, "a cluster of %zu", found.server_count);
    snprintf(text, sizeof text, "%s is %s, version %s, with noeviction; a round trip takes %lu us",
             endpoint_name(&options->swap_server.endpoint).text, kind, found.version,
             found.round_trip_us);
    return show(FINE, "swap server", text);
}

// Returns whether a swap file can be made.
static bool show_swap_file(const struct job_options *options)
{
    const bool needed = medium_needs_file(options);
    const char *const directory =
        options->swap_dir ? options->swap_dir : support_default_swap_dir();
    char text[2 * WIRE_TEXT_BYTES];
    char cause[WIRE_TEXT_BYTES];
    int fd;
    uint64_t room_bytes;
    if (!medium_open_file(directory, &fd, &room_bytes, cause)) {
        snprintf(text, sizeof text, "%s%s; name a folder that you can write to with --swap-dir",
                 cause, needed ? "" : ", so evicted pages stay in memory");
        show(needed ? NEEDED_MISSING : OPTIONAL_MISSING, "swap file", text);
        return false;
    }
    const char *const caveat =
        support_is_in_memory(directory)    ? ", but it is a tmpfs; name a disk with --swap-dir"
        : !(fcntl(fd, F_GETFL) & O_DIRECT) ? ", but no O_DIRECT; ext4 or XFS would be faster"
                                           : "";
    snprintf(text, sizeof text, "%.200s has room for %s%s", directory, size_format(room_bytes).text,
             caveat);
    show(*caveat ? OPTIONAL_MISSING : FINE, "swap file", text);

    struct io_queue *const ring = io_ring_create(fd);
    show(ring ? FINE : OPTIONAL_MISSING, "io_uring",
         ring ? "reads go through it"
              : "it is blocked, so threads do the reading; allow it in seccomp and in "
                "kernel.io_uring_disabled");
    if (ring)
        ring->destroy(ring);
    file_close(&fd);
    return true;
}

static void show_memory(void)
{
    char text[WIRE_TEXT_BYTES];
    struct available available;
    const bool known = support_find_available(&available, text);
    if (known)
        snprintf(text, sizeof text, "%s is available; the default limit is 75%% of that",
                 size_format(available.bytes).text);
    show(known ? FINE : OPTIONAL_MISSING, "memory", text);
}

// Says nothing unless `run` would refuse them.
static bool show_settings(const struct job_options *options)
{
    char problem[WIRE_TEXT_BYTES];
    struct job job = {.options = *options};
    return (job_choose_limit(&job, problem) && settings_check(&job.options.settings, problem)) ||
           show(NEEDED_MISSING, "options", problem);
}

static void show_trackers(enum mechanism mechanism)
{
    for (size_t i = 0; tracker_at(i); i++) {
        const struct tracker *const tracker = tracker_at(i);
        const char *const obstacle = tracker_obstacle(tracker, mechanism);
        if (!tracker_belongs(tracker, mechanism))
            continue;
        show(obstacle ? OPTIONAL_MISSING : FINE, tracker->name,
             obstacle ? obstacle : tracker->summary);
    }
}

static void print_help(void)
{
    puts("Usage: upager doctor [OPTIONS]\n"
         "Say what this machine supports, and the fix for each thing that is missing.\n\n"
         "      --swap-dir DIR             Check this folder for the swap file\n"
         "      --swap-url URL             Check this server instead, and time a round trip\n"
         "      --swap-password-file FILE  The server's password\n"
         "      --mechanism NAME           Check this mechanism\n"
         "      --socket PATH              Check this shared daemon\n\n"
         "The options and their variables are those of `upager run`.\n"
         "The exit status is 0 if `upager run` will work for you, and 125 if not.");
}

int command_doctor(int argc, char **argv)
{
    (void)argc;
    struct job_options options;
    char text[PATH_MAX];
    if (!options_init(&options, true, text) || !options_read(&options, argv + 1, text) ||
        !login_complete(&options, true, text))
        return cli_fail("%s", text_printable(text).text);
    if (options.help) {
        print_help();
        return 0;
    }
    if (options.command[0])
        return cli_fail("doctor takes no arguments but the options of `upager run`");

    struct utsname system;
    uname(&system);
    snprintf(text, sizeof text, "Linux %s", system.release);
    show(FINE, "kernel", text);
    const bool usable = show_check(support_check_proc, "/proc", "shows this pid namespace");
    const bool has_mechanism = show_mechanisms(&options);
    bool jobs = has_mechanism;
    const bool shim = installation_find("lib/" SHIM_NAME, text);
    jobs &= show(shim ? FINE : NEEDED_MISSING, "shim",
                 shim ? text
                      : "lib/" SHIM_NAME " is not beside this command's folder; run make install");
    const bool has_server = *options.swap_server.endpoint.host;
    const bool has_swap = has_server ? show_server(&options) : show_swap_file(&options);
    jobs &= usable && (has_swap || !(has_server || medium_needs_file(&options)));
    const bool regions =
        usable && mechanism_of_regions() != MECHANISM_AUTO && (has_swap || has_server);
    show_memory();
    if (has_mechanism) {
        show_trackers(options.settings.mechanism);
        jobs &= show_settings(&options);
    }

    if (jobs && regions)
        puts("\n`upager run`, `upager lab` and libupager will work here.");
    else if (jobs)
        puts("\n`upager run` will work here; `upager lab` and libupager need a swap file.");
    else if (regions)
        puts("\n`upager lab` and libupager will work here; `upager run` needs what is MISSING "
             "above.");
    else
        puts(
            "\nOnly `upager sim`, `model` and `report` will work here; see what is MISSING above.");
    return jobs ? 0 : EXIT_PAGER_FAILED;
}
