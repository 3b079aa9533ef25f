// libupager: each region has an agent here and a private daemon, which does the work.
#include "runtime/library/region.h"

#include <errno.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "runtime/common/installation.h"
#include "runtime/common/reporter.h"

#define MOST_REGION_BYTES (UINT64_C(1) << 46)
enum { MOST_PAGE_SHIFT = 21, OWN_ARGUMENTS = 10, MOST_OPTIONS = 32, DAEMON_EXIT_MS = 5000 };

__attribute__((format(printf, 3, 4))) static int fail(struct upager_error *error, int result,
                                                      const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (error)
        vsnprintf(error->message, sizeof error->message, format, arguments);
    va_end(arguments);
    return result;
}

static int check_config(const struct upager_config *config, size_t page_bytes,
                        struct upager_error *error)
{
    if (config->bytes == 0 || config->bytes > MOST_REGION_BYTES)
        return fail(error, -EINVAL, "a region of %zu bytes will not do; give from 1 byte to 64 TiB",
                    config->bytes);
    if (page_bytes < PAGE_BYTES || page_bytes > 1U << MOST_PAGE_SHIFT ||
        page_bytes & (page_bytes - 1))
        return fail(error, -EINVAL,
                    "a page of %zu bytes will not do; give a power of two from "
                    "4 KiB to 2 MiB",
                    page_bytes);
    if (config->frames < 2 || config->frames > MOST_REGION_BYTES / page_bytes)
        return fail(error, -EINVAL,
                    "%zu frames will not do; give at least 2, since one access can "
                    "span two pages, and no more than memory holds",
                    config->frames);
    for (size_t i = 0; i < sizeof config->reserved / sizeof *config->reserved; i++)
        if (config->reserved[i] != 0)
            return fail(error, -EINVAL,
                        "a reserved field is not zero; clear the configuration first");
    for (size_t i = 0; config->options && config->options[i]; i++) {
        if (i == MOST_OPTIONS)
            return fail(error, -E2BIG, "there are more than %d options", MOST_OPTIONS);
        if (!strncmp(config->options[i], "--page-size", strlen("--page-size")))
            return fail(error, -EINVAL, "--page-size is no option of a region; set page_bytes");
    }
    if (getenv(WIRE_JOB_VARIABLE))
        return fail(error, -EBUSY,
                    "this process is paged by `upager run` already, and two pagers "
                    "cannot serve one range; run it directly");
    return 0;
}

static int start_daemon(const struct upager_config *config, size_t page_bytes,
                        struct private_daemon *daemon)
{
    char limit[48];
    char page_size[48];
    snprintf(limit, sizeof limit, "%zu", config->frames * page_bytes);
    snprintf(page_size, sizeof page_size, "--page-size=%zu", page_bytes);
    const char *words[OWN_ARGUMENTS + MOST_OPTIONS] = {config->exact ? "exact" : "region", limit};
    size_t count = 2;
    const char *const chosen[][2] = {{"--policy", config->policy},
                                     {"--track", config->tracker},
                                     {"--swap-dir", config->swap_dir}};
    for (size_t i = 0; i < sizeof chosen / sizeof *chosen; i++) {
        if (chosen[i][1]) {
            words[count++] = chosen[i][0];
            words[count++] = chosen[i][1];
        }
    }
    for (size_t i = 0; config->options && config->options[i]; i++)
        words[count++] = config->options[i];
    words[count++] = page_size;
    return installation_start_daemon(words, daemon);
}

static bool map_region(struct upager_region *region, size_t bytes)
{
    const uint64_t mask = region->page_bytes - 1;
    bytes = (bytes + mask) & ~mask;
    const size_t padded = bytes + region->page_bytes - PAGE_BYTES;
    // Inaccessible at first, so that mlockall does not fill it.
    char *const mapping =
        mmap(NULL, padded, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (mapping == MAP_FAILED)
        return false;
    char *const base = mapping + (-(uintptr_t)mapping & mask);
    if (base > mapping)
        munmap(mapping, (size_t)(base - mapping));
    if (base + bytes < mapping + padded)
        munmap(base + bytes, (size_t)(mapping + padded - base) - bytes);
    region->range = (struct range){(uintptr_t)base, (uintptr_t)base + bytes};
    kernel_call(SYS_munlock, base, bytes);
    madvise(base, bytes, MADV_NOHUGEPAGE);
    // A child could only read zeros where pages are evicted.
    return madvise(base, bytes, MADV_DONTFORK) == 0 &&
           mprotect(base, bytes, PROT_READ | PROT_WRITE) == 0;
}

static int ask(struct upager_region *region, enum wire_kind kind, struct range range, void *answer)
{
    struct agent *const agent = region->anchor->agent;
    if (!agent) // This is a forked child.
        return -ESRCH;
    // The answer may be bound for the region itself, which must not be touched under the lock.
    union {
        struct upager_stats stats;
        struct upager_page page;
    } copy;
    const signal_mask mask = lock_take(&region->anchor->mailbox_lock);
    const int result = (int)agent_ask(agent, kind, range, 0);
    if (kind == WIRE_COUNTERS)
        copy.stats = agent->channel->stats;
    if (kind == WIRE_PAGE)
        copy.page = agent->channel->page;
    lock_give(&region->anchor->mailbox_lock, mask);
    if (result == 0 && answer)
        memcpy(answer, &copy, kind == WIRE_PAGE ? sizeof copy.page : sizeof copy.stats);
    return result;
}

static int connect_region(struct upager_region *region, const struct private_daemon *daemon)
{
    struct job_terms terms;
    if (!job_terms_read(daemon->text, &terms))
        return -EPROTO;
    region->mechanism = terms.mechanism;
    if (terms.protects && !(region->protections = protections_create()))
        return -ENOMEM;
    if (terms.mechanism == MECHANISM_PROTECT) {
        if (!(region->pins = calloc(1, sizeof *region->pins)))
            return -ENOMEM;
        holder_enlist(region->anchor, region->pins);
        // Pieces of a mapping can join up again only if it has had a page before it was split.
        *(volatile char *)upager_base(region) = 0;
        if (madvise(upager_base(region), PAGE_BYTES, MADV_DONTNEED) != 0)
            return -errno;
    }
    const struct agent_config config = {.link_fd = daemon->link_fd,
                                        .mechanism = terms.mechanism,
                                        .user_mode_only = true,
                                        .protections = region->protections};
    const signal_mask mask = lock_take(&region->anchor->mailbox_lock);
    int result = agent_start(region->anchor, &config);
    lock_give(&region->anchor->mailbox_lock, mask);
    if (result == 0)
        result = ask(region, WIRE_REGION, region->range, NULL);
    return result == 0 && (region->protections || region->pins) ? faults_catch(region) : result;
}

int upager_create(const struct upager_config *config, struct upager_region **created,
                  struct upager_error *error)
{
    if (!config || !created)
        return fail(error, -EINVAL,
                    "upager_create needs a configuration and a place for the region");
    *created = NULL;
    const size_t page_bytes = config->page_bytes ? config->page_bytes : PAGE_BYTES;
    int result = check_config(config, page_bytes, error);
    if (result < 0)
        return result;
    struct upager_region *const region = calloc(1, sizeof *region);
    if (region) {
        region->page_bytes = page_bytes;
        region->anchor = anchor_create();
    }
    struct private_daemon daemon;
    if (!region || !region->anchor || !map_region(region, config->bytes)) {
        result = fail(error, -ENOMEM, "there is no address space for the region; make it smaller");
    } else if ((result = start_daemon(config, page_bytes, &daemon)) < 0) {
        fail(error, result, "%s", daemon.text);
    } else {
        region->daemon = daemon.pid;
        result = connect_region(region, &daemon);
        close(daemon.link_fd);
        if (result < 0)
            fail(error, result, "the region cannot be registered: %s; see `upager doctor`",
                 strerror(-result));
    }
    if (result < 0)
        upager_destroy(region);
    else
        *created = region;
    return result;
}

// Unmaps or discards. Only under `kernel` does the daemon hear of that without being told.
static int change(struct upager_region *region, enum report_kind kind, struct range range)
{
    struct anchor *const anchor = region->anchor;
    const bool reporting =
        region->mechanism > MECHANISM_KERNEL && anchor->agent && anchor->agent->tid != 0;
    const signal_mask mask = reporting ? lock_take(&anchor->mailbox_lock) : 0;
    if (reporting)
        change_begin(anchor, range);
    const long result = kernel_call(kind == REPORT_UNMAP ? SYS_munmap : SYS_madvise, range.start,
                                    range.end - range.start, MADV_DONTNEED);
    if (reporting) {
        if (result == 0)
            change_report_adopted(anchor, kind, range, 0);
        change_end(anchor);
        lock_give(&anchor->mailbox_lock, mask);
    }
    return (int)result;
}

void upager_destroy(struct upager_region *region)
{
    if (!region)
        return;
    if (region->protections || region->pins)
        faults_release(region);
    struct agent *const agent = region->anchor ? region->anchor->agent : NULL;
    // In a forked child the range is not the region's, and may be in other use.
    if (!range_is_empty(region->range) && (agent || region->daemon == 0))
        change(region, REPORT_UNMAP, region->range);
    if (agent) {
        struct pollfd daemon = {.fd = (int)kernel_call(SYS_pidfd_open, region->daemon),
                                .events = POLLIN};
        agent_stop(agent);
        if (daemon.fd >= 0) {
            poll(&daemon, 1, DAEMON_EXIT_MS);
            close(daemon.fd);
        }
    }
    agent_destroy(agent);
    anchor_destroy(region->anchor);
    protections_destroy(region->protections);
    free(region->pins);
    free(region);
}

void *upager_base(const struct upager_region *region)
{
    return region ? kernel_pointer(region->range.start) : NULL;
}

size_t upager_size(const struct upager_region *region)
{
    return region ? region->range.end - region->range.start : 0;
}

// The whole pages that a range overlaps. False if it is not inside the region.
static bool find_pages(const struct upager_region *region, const void *address, size_t bytes,
                       struct range *pages)
{
    const uint64_t start = (uintptr_t)address;
    if (!region || start < region->range.start || start > region->range.end ||
        bytes > region->range.end - start)
        return false;
    const uint64_t mask = region->page_bytes - 1;
    pages->start = start & ~mask;
    pages->end = bytes > 0 ? (start + bytes + mask) & ~mask : pages->start;
    return true;
}

// Under `protect`, pages are closed now and then to join their mappings up. Holds keep pinned ones
// open. Where there are too many ranges to list, more is held than need be.
static void hold_pinned(struct upager_region *region, struct range pages, bool pinned)
{
    struct holder *const pins = region->pins;
    struct range ranges[HOLDS_A_CALL] = {0};
    const signal_mask mask = lock_take(&region->anchor->mailbox_lock);
    struct range_set set = {ranges, pins->count, HOLDS_A_CALL};
    for (size_t i = 0; i < set.count; i++)
        ranges[i] = (struct range){pins->brief[i].start, pins->brief[i].end};
    if (!(pinned ? ranges_add : ranges_remove)(&set, pages) && pinned)
        ranges_add(&set, region->range);
    closing_begin(region->anchor, false);
    for (size_t i = 0; i < set.count; i++) {
        pins->brief[i].start = ranges[i].start;
        pins->brief[i].end = ranges[i].end;
    }
    pins->count = set.count;
    closing_end(region->anchor);
    lock_give(&region->anchor->mailbox_lock, mask);
    for (; pinned && !range_is_empty(pages); pages.start += PAGE_BYTES)
        atomic_fetch_or((volatile _Atomic char *)kernel_pointer(pages.start), 0);
}

static int act(struct upager_region *region, enum wire_kind kind, const void *address, size_t bytes)
{
    struct range pages;
    if (!find_pages(region, address, bytes, &pages))
        return -EINVAL;
    const int result = ask(region, kind, pages, NULL);
    const bool pinning = result == 0 && (kind == WIRE_PIN || kind == WIRE_UNPIN);
    if (pinning && region->protections)
        protections_exempt(region->protections, region->anchor, pages, kind == WIRE_PIN);
    if (pinning && region->pins)
        hold_pinned(region, pages, kind == WIRE_PIN);
    return result;
}

int upager_pin(struct upager_region *region, void *address, size_t bytes)
{
    return act(region, WIRE_PIN, address, bytes);
}

int upager_unpin(struct upager_region *region, void *address, size_t bytes)
{
    return act(region, WIRE_UNPIN, address, bytes);
}

int upager_prefetch(struct upager_region *region, void *address, size_t bytes)
{
    return act(region, WIRE_PREFETCH, address, bytes);
}

int upager_evict(struct upager_region *region, void *address, size_t bytes)
{
    return act(region, WIRE_EVICT, address, bytes);
}

int upager_discard(struct upager_region *region, void *address, size_t bytes)
{
    if (!region || ((uintptr_t)address | bytes) % region->page_bytes != 0)
        return -EINVAL;
    const int result = act(region, WIRE_DISCARD, address, bytes);
    return result < 0 ? result
                      : change(region, REPORT_DISCARD, range_of_pages((uintptr_t)address, bytes));
}

int upager_stats(struct upager_region *region, struct upager_stats *stats)
{
    return region && stats ? ask(region, WIRE_COUNTERS, (struct range){0, 0}, stats) : -EINVAL;
}

int upager_page(struct upager_region *region, const void *address, struct upager_page *page)
{
    struct range pages;
    if (!page || !find_pages(region, address, 1, &pages))
        return -EINVAL;
    return ask(region, WIRE_PAGE, range_of_pages((uintptr_t)address, 1), page);
}
