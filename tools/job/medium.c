// Turns the options about swap into one medium, and its size.
#include "tools/job/medium.h"

#include <string.h>
#include <sys/statvfs.h>

#include "pager/os/bounds.h"
#include "pager/os/file.h"
#include "pager/os/problem.h"
#include "tools/cli.h"
#include "tools/job/support.h"
#include "tools/status/text.h"

// A server does not say how much of it is ours, and some file systems give no size at all.
#define UNKNOWN_ROOM_BYTES (1024 * GIB)

bool medium_open_file(const char *directory, int *fd, uint64_t *room_bytes,
                      char cause[WIRE_TEXT_BYTES])
{
    *fd = file_open_unnamed(directory);
    if (*fd < 0) {
        refuse(cause, "cannot make a swap file in %.200s: %s", text_printable(directory).text,
               strerror(-*fd));
        *fd = -1;
        return false;
    }
    struct statvfs system;
    const bool sized = fstatvfs(*fd, &system) == 0 && system.f_blocks > 0;
    const uint64_t free_bytes = sized ? system.f_bavail * system.f_frsize : UNKNOWN_ROOM_BYTES;
    *room_bytes = free_bytes - MIN(free_bytes / 10, GIB);
    if (*room_bytes >= MOST_PAGE_BYTES)
        return true;
    file_close(fd);
    return refuse(cause, "%.200s has no space for a swap file", text_printable(directory).text);
}

bool medium_needs_file(const struct job_options *options)
{
    const struct settings *const settings = &options->settings;
    return !*options->swap_server.endpoint.host && settings->swap_max_bytes != 0 &&
           (options->swap_dir || settings->swap_max_bytes != SWAP_MAX_UNSET ||
            settings->scope.frames_only || settings->compression == COMPRESS_NONE);
}

static bool choose_file(struct job_options *options, int *fd, char *problem)
{
    struct settings *const settings = &options->settings;
    const bool sized = settings->swap_max_bytes != SWAP_MAX_UNSET;
    const bool wanted = medium_needs_file(options);
    if (!options->swap_dir)
        options->swap_dir = support_default_swap_dir();
    char cause[WIRE_TEXT_BYTES];
    uint64_t room_bytes;
    if (medium_open_file(options->swap_dir, fd, &room_bytes, cause)) {
        settings->swap_max_bytes = sized ? settings->swap_max_bytes : room_bytes;
        return true;
    }
    if (wanted)
        return refuse(problem,
                      "%s; name a folder that you can write to, and that has space, with "
                      "--swap-dir",
                      cause);
    cli_say("%s, so evicted pages stay in memory, compressed; --swap-dir or --swap-url gives them "
            "a place, and --swap-max 0 says that they need none",
            cause);
    settings->swap_max_bytes = 0;
    return true;
}

bool medium_choose(struct job_options *options, int *fd, char problem[WIRE_TEXT_BYTES])
{
    uint64_t *const most_bytes = &options->settings.swap_max_bytes;
    *fd = -1;
    if (!*options->swap_server.endpoint.host)
        return *most_bytes == 0 || choose_file(options, fd, problem);
    if (*most_bytes == SWAP_MAX_UNSET)
        *most_bytes = UNKNOWN_ROOM_BYTES;
    return *most_bytes != 0 ||
           refuse(problem,
                  "--swap-max 0 keeps every page in memory, and --swap-url or UPAGER_SWAP_URL "
                  "names a server for them; give only one of the two");
}
