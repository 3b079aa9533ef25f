// Checks that settings work together.
#include "pager/engine/settings.h"

#include <stdio.h>

#include "kernel.h"
#include "pager/os/bounds.h"
#include "pager/os/problem.h"
#include "pager/policy/policy.h"
#include "pager/track/tracker.h"

#define MOST_LIMIT_BYTES (UINT64_C(2) << 40) // Frame numbers have 30 bits.

uint64_t settings_least_limit(const struct settings *settings)
{
    if (settings->scope.frames_only)
        return LEAST_REGION_FRAMES * settings->page_bytes;
    return MAX(LEAST_LIMIT_BYTES, LEAST_UNITS_IN_LIMIT * settings->page_bytes);
}

// Write protection that the kernel lifts by itself cannot keep a page still while it is copied.
bool settings_move_pages(const struct settings *settings)
{
    return settings->mechanism == MECHANISM_KERNEL ||
           (tracker_named(settings->tracker)->uffd_features & UFFD_FEATURE_WP_ASYNC);
}

static bool check_sizes(const struct settings *settings, char *problem)
{
    const uint64_t page = settings->page_bytes;
    if (page < PAGE_BYTES || page > MOST_PAGE_BYTES || !powerof2(page))
        return refuse(problem,
                      "a page size of %lu bytes will not do; give a power of two from 4K to 2M",
                      page);
    if (settings->limit_bytes < settings_least_limit(settings))
        return refuse(problem, "a limit of %s is too small; the smallest that works is %s",
                      size_format(settings->limit_bytes).text,
                      size_format(settings_least_limit(settings)).text);
    if (settings->limit_bytes > MOST_LIMIT_BYTES)
        return refuse(problem, "the limit is too large; the largest that works is %s",
                      size_format(MOST_LIMIT_BYTES).text);
    if (settings->swap_max_bytes == 0 && settings->scope.frames_only)
        return refuse(problem,
                      "a region's limit is its frames, so its other pages need a swap file "
                      "or a server; leave out --swap-max 0");
    if (settings->swap_max_bytes == 0 && settings->compression == COMPRESS_NONE)
        return refuse(problem, "with --swap-max 0 only compression makes room; leave out "
                               "--compress none");
    if (settings->swap_max_bytes != 0 && settings->swap_max_bytes < page)
        return refuse(problem,
                      "a --swap-max of %s is too small; the smallest that works is %s, or 0",
                      size_format(settings->swap_max_bytes).text, size_format(page).text);
    const uint64_t half = settings->limit_bytes / page / 2;
    if (MAX(settings->low_water_frames, settings->high_water_frames) > half)
        return refuse(problem, "a watermark may be at most half of the frames, which is %lu", half);
    if (settings->high_water_frames && settings->low_water_frames > settings->high_water_frames)
        return refuse(problem, "--low-water is above --high-water; swap them");
    return true;
}

static bool check_tracker(const struct settings *settings, char *problem)
{
    const struct tracker *const tracker = tracker_named(settings->tracker);
    const char *const obstacle = tracker ? tracker_obstacle(tracker, settings->mechanism) : NULL;
    if (tracker)
        return !obstacle || refuse(problem, "%s", obstacle);
    refuse(problem, "there is no tracker '%s'; choose from auto", settings->tracker);
    for (size_t i = 0; tracker_at(i); i++) {
        const size_t length = strlen(problem);
        snprintf(problem + length, WIRE_TEXT_BYTES - length, ", %s", tracker_at(i)->name);
    }
    return false;
}

bool settings_check(const struct settings *settings, char problem[WIRE_TEXT_BYTES])
{
    if (!memchr(settings->policy, '\0', sizeof settings->policy) ||
        !memchr(settings->tracker, '\0', sizeof settings->tracker) ||
        settings->mechanism == MECHANISM_AUTO || settings->mechanism > MECHANISM_PROTECT ||
        settings->compression > COMPRESS_ZSTD || settings->io > IO_THREADS)
        return refuse(problem, "the settings are malformed; use one version of upager throughout");
    if (!check_sizes(settings, problem) || !check_tracker(settings, problem))
        return false;
    struct policy *const policy =
        policy_create(settings->policy, 0, &(struct policy_host){0}, problem, WIRE_TEXT_BYTES);
    if (policy)
        policy_destroy(policy);
    return policy != NULL;
}
