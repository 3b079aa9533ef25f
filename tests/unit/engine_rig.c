// Drives the engine as the daemon would.
#include "tests/unit/engine_rig.h"

#include <errno.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>

#include "tests/unit/unit.h"

enum { PATIENCE_US = 10 * SECOND_US, WARMING_PAGES = 4096 };

static void start_transfer(struct backing *backing, struct transfer *transfer)
{
    transfers_push(&((struct array_backing *)backing)->started, transfer);
}

static bool should_fail(struct array_backing *backing, const struct transfer *transfer)
{
    bool glitch = backing->glitches > 0 && (!transfer->write || backing->failed_writes < 2);
    for (uint32_t i = 0; i < transfer->block_count; i++)
        glitch &= !backing->failed[transfer->first_block + i];
    for (uint32_t i = 0; i < transfer->block_count; i++)
        backing->failed[transfer->first_block + i] = glitch;
    backing->glitches -= glitch;
    backing->failed_writes += glitch && transfer->write;
    return glitch || (transfer->write ? backing->writes_fail : backing->reads_fail);
}

static struct transfer *collect(struct backing *base)
{
    struct array_backing *const backing = (struct array_backing *)base;
    struct transfer *const transfer = backing->frozen ? NULL : transfers_pop(&backing->started);
    if (!transfer)
        return NULL;
    transfer->result = should_fail(backing, transfer) ? -EIO : 0;
    for (uint32_t i = 0; i < transfer->block_count && transfer->result == 0; i++) {
        uint8_t *const block = backing->blocks[transfer->first_block + i];
        uint8_t *const buffer = transfer->parts[i].iov_base;
        memcpy(transfer->write ? block : buffer, transfer->write ? buffer : block, PAGE_BYTES);
        if (!transfer->write && backing->corrupts)
            buffer[PAGE_BYTES / 2] ^= 1;
    }
    return transfer;
}

static void explain(const struct backing *backing, const struct trouble *trouble,
                    char problem[WIRE_TEXT_BYTES])
{
    (void)backing;
    static const char *const words[] = {[TROUBLE_FULL] = "full",
                                        [TROUBLE_WRITE] = "write",
                                        [TROUBLE_READ] = "read",
                                        [TROUBLE_CHANGED] = "changed"};
    snprintf(problem, WIRE_TEXT_BYTES, "%s", words[trouble->kind]);
}

static void destroy_backing(struct backing *backing)
{
    for (struct transfer *left;
         (left = transfers_pop(&((struct array_backing *)backing)->started));)
        free(left);
    free(backing);
}

static const struct backing_type array_backing_type = {
    .start = start_transfer, .collect = collect, .explain = explain, .destroy = destroy_backing};

struct settings rig_settings(void)
{
    return (struct settings){.limit_bytes = (uint64_t)RIG_FRAMES * PAGE_BYTES,
                             .swap_max_bytes = (uint64_t)BACKING_BLOCKS * PAGE_BYTES,
                             .page_bytes = PAGE_BYTES,
                             .policy = "esc",
                             .tracker = "uffd",
                             .compression = COMPRESS_NONE,
                             .subpage = true};
}

// An engine that is made with one processor never spins, which here would only waste time.
static struct engine *create_engine(const struct settings *settings, struct backing *backing)
{
    cpu_set_t all;
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET((size_t)sched_getcpu(), &one);
    const bool narrowed =
        sched_getaffinity(0, sizeof all, &all) == 0 && sched_setaffinity(0, sizeof one, &one) == 0;
    char problem[WIRE_TEXT_BYTES];
    const struct store_config store = {.backing = backing, .compression = settings->compression};
    struct engine *const engine = engine_create(settings, &store, &(struct observer){0}, problem);
    if (narrowed)
        sched_setaffinity(0, sizeof all, &all);
    REQUIRE(engine != NULL, problem);
    return engine;
}

void rig_start(struct rig *rig, const struct settings *settings, struct port_traits traits)
{
    *rig = (struct rig){.backing = calloc(1, sizeof *rig->backing), .last_pid = 1};
    REQUIRE(rig->backing != NULL, "out of memory");
    rig->backing->backing =
        (struct backing){&array_backing_type, settings->swap_max_bytes, 60, 10, 2, false};
    rig->engine = create_engine(settings, settings->swap_max_bytes ? &rig->backing->backing : NULL);
    struct array_process *const process = rig->processes[0] = array_create(traits, rig->last_pid);
    struct space *space;
    ck_assert_int_eq(engine_add_space(rig->engine, &process->port, &space), 0);
    process->introduced = true;
    rig_attach(rig, process);
    program_map(process, (struct span){0, CELLS});
    ck_assert(space_survey(space, SURVEY_ADOPT));
}

void rig_stop(struct rig *rig)
{
    engine_destroy(rig->engine);
    for (size_t i = 0; i < MOST_PROCESSES; i++)
        if (rig->processes[i])
            array_free(rig->processes[i]);
}

struct porter *rig_add_porter(struct rig *rig)
{
    struct porter *const porter = porter_create();
    REQUIRE(porter != NULL, "out of memory");
    engine_set_limit(rig->engine, (uint64_t)AMPLE_FRAMES * PAGE_BYTES);
    return rig->processes[0]->port.context->porter = porter;
}

struct space *rig_space(const struct rig *rig, const struct array_process *process)
{
    return engine_space_with_cookie(rig->engine, process->port.cookie);
}

void rig_work(struct rig *rig)
{
    rig->cut_short = engine_work(rig->engine) == 0;
    const char *const broken = engine_failure(rig->engine) ? NULL : engine_check(rig->engine);
    REQUIRE(!broken, broken);
}

void rig_take_turn(struct rig *rig, struct array_process *process)
{
    process->knocking = true;
    rig_work(rig);
    process->knocking = false;
}

void rig_attach(struct rig *rig, struct array_process *process)
{
    struct space *const space = rig_space(rig, process);
    if (space && !process->link.connected &&
        (process->introduced || !process->port.type->introduce))
        space_attach(space, process->pid, &(struct wire_attachment){.block = 2 * ARRAY_BASE});
}

void rig_step(struct rig *rig)
{
    rig->backing->frozen = false;
    for (size_t i = 0; i < MOST_PROCESSES; i++) {
        struct array_process *const process = rig->processes[i];
        if (!process)
            continue;
        process->lingering = false;
        rig_attach(rig, process);
        array_run_agent(process, OUTCOME_RETRY, 0);
    }
    rig_work(rig);
}

// Takes a step, unless the job has failed.
static bool step_before(struct rig *rig, uint64_t deadline_us)
{
    REQUIRE(clock_now_us() < deadline_us, "the engine has hung");
    rig_step(rig);
    return !engine_failure(rig->engine);
}

static bool is_busy(const struct rig *rig)
{
    for (size_t i = 0; i < MOST_PROCESSES; i++) {
        const struct array_process *const process = rig->processes[i];
        if (process &&
            (process->news_count + process->port.backlog_count + process->loads > 0 ||
             !process->link.connected || !order_is_idle(rig_space(rig, process)->parts.order)))
            return true;
    }
    return rig->cut_short || rig->backing->started.first != NULL;
}

void rig_drain(struct rig *rig)
{
    const uint64_t deadline_us = clock_now_us() + PATIENCE_US;
    while (step_before(rig, deadline_us) && is_busy(rig))
        continue;
}

static void access_span(struct rig *rig, struct array_process *process, struct span span,
                        const uint64_t *first_value)
{
    const uint64_t deadline_us = clock_now_us() + PATIENCE_US;
    for (size_t i = 0; i < span.count; i++) {
        const uint64_t value = first_value && *first_value ? *first_value + 2 * i : 0;
        while (!program_access(process, span.first + i, first_value ? &value : NULL))
            if (!step_before(rig, deadline_us))
                return;
    }
}

void rig_read(struct rig *rig, struct array_process *process, struct span span)
{
    access_span(rig, process, span, NULL);
}

void rig_write(struct rig *rig, struct array_process *process, struct span span,
               uint64_t first_value)
{
    access_span(rig, process, span, &first_value);
}

int64_t rig_ask(struct rig *rig, struct array_process *process, enum wire_kind kind,
                struct span span)
{
    const uint64_t deadline_us = clock_now_us() + PATIENCE_US;
    const struct wire_message message = {
        .kind = kind, .address = array_address(span.first), .bytes = span.count * PAGE_BYTES};
    process->answered = false;
    REQUIRE(space_request(rig_space(rig, process), &message), "the request was refused");
    while (!process->answered)
        if (!step_before(rig, deadline_us))
            return -ESRCH;
    return process->answer;
}

void rig_warm_pool(struct rig *rig)
{
    for (uint64_t value = 1; engine_stats(rig->engine)->pages_stored < WARMING_PAGES; value += 2) {
        rig_write(rig, rig->processes[0], (struct span){0, CELLS}, value);
        REQUIRE(!engine_failure(rig->engine), engine_failure(rig->engine));
    }
}

struct array_process *rig_fork(struct rig *rig, struct array_process *parent)
{
    for (size_t i = 0; i < MOST_PROCESSES; i++)
        if (!rig->processes[i])
            return rig->processes[i] = program_fork(parent, ++rig->last_pid);
    return NULL;
}

void rig_exit(struct rig *rig, struct array_process *process)
{
    process->exited = true;
    engine_reap(rig->engine);
    REQUIRE(process->destroyed, "an address space that has ended was not reaped");
    for (size_t i = 0; i < MOST_PROCESSES; i++)
        if (rig->processes[i] == process)
            rig->processes[i] = NULL;
    array_free(process);
}
