// Seeded random orders of accesses, events, refusals and I/O errors, against the real engine. Every
// cell knows what it should hold, so a wrong byte fails as it is filled or read.
//
// ENGINE_SEEDS sets how many seeds each setting gets.
#include <stdio.h>
#include <stdlib.h>

#include "pager/policy/random.h"
#include "tests/unit/engine_rig.h"
#include "tests/unit/unit.h"

enum { STEPS = 12000, THREADS = 4, LONGEST_SPAN = 48 };

static const struct setting {
    const char *policy;
    bool factual;
    uint32_t unit_pages;
    enum compression compression;
    bool helpers; // The cleaner and the prefetcher.
} settings[] = {
    {"esc-adaptive", false, 1, COMPRESS_LZ4, true}, {"esc", false, 1, COMPRESS_NONE, true},
    {"clock", false, 4, COMPRESS_LZ4, true},        {"fifo", false, 1, COMPRESS_NONE, false},
    {"esc-adaptive", true, 1, COMPRESS_LZ4, true},  {"two-handed", true, 4, COMPRESS_NONE, true},
};

struct thread {
    struct array_process *process; // NULL while it is not in the middle of an access.
    size_t at;
    bool write;
    uint64_t value;
};

struct world {
    struct rig rig;
    uint64_t random;
    struct thread threads[THREADS];
};

static uint32_t below(struct world *world, uint32_t bound)
{
    return random_below(&world->random, bound);
}

static struct span choose_span(struct world *world)
{
    const size_t first = below(world, CELLS);
    const size_t count = 1 + below(world, below(world, 2) ? 4 : LONGEST_SPAN);
    return (struct span){first, MIN(count, CELLS - first)};
}

static void carry_on(struct thread *thread)
{
    if (thread->process &&
        program_access(thread->process, thread->at, thread->write ? &thread->value : NULL))
        thread->process = NULL;
}

// Half the threads scan, so that streams form.
static void access_page(struct world *world, struct array_process *process)
{
    const size_t number = below(world, THREADS);
    struct thread *const thread = &world->threads[number];
    if (!thread->process)
        *thread = (struct thread){.process = process,
                                  .at = number % 2 ? (thread->at + 1) % CELLS : below(world, CELLS),
                                  .write = below(world, 2),
                                  .value = below(world, 16) ? below(world, UINT32_MAX) : 0};
    carry_on(thread);
}

static void work(struct world *world, struct array_process *process)
{
    process->lingering = array_has_event(process) && below(world, 2);
    rig_work(&world->rig);
}

static void run_agent(struct world *world, struct array_process *process)
{
    static const enum outcome refusals[] = {OUTCOME_RETRY, OUTCOME_BUSY, OUTCOME_HELD};
    rig_attach(&world->rig, process);
    if (below(world, 2))
        array_begin_order(process, below(world, 8));
    else
        array_run_agent(process, refusals[below(world, 3)],
                        below(world, 4) ? 0 : 1 + below(world, 8));
}

// An agent that copies pages out keeps the mappings still until it is done.
static void wait_for_agent(struct array_process *process)
{
    if (process->port.traits.copies_out && process->order_state == ORDER_RUNNING)
        array_run_agent(process, OUTCOME_RETRY, 0);
}

static void upset_backing(struct world *world, struct array_process *process)
{
    (void)process;
    world->rig.backing->frozen = below(world, 4) == 0;
    world->rig.backing->glitches += below(world, 32) == 0;
}

static void survey_at_random(struct world *world, struct array_process *process)
{
    struct space *const space = rig_space(&world->rig, process);
    if (space && process->link.connected)
        space_survey(space, below(world, 4) ? SURVEY_ADOPT : SURVEY_THOROUGH);
}

// The thread that unmaps waits until its event has been read, but not until it has been judged.
static void shrink_and_regrow(struct world *world, struct array_process *process, struct span span)
{
    if (!process->link.connected)
        return;
    rig_ask(&world->rig, process, WIRE_GROWN, (struct span){0});
    rig_drain(&world->rig);
    program_unmap(process, span);
    process->lingering = true;
    while (array_has_event(process) && !engine_failure(world->rig.engine))
        rig_work(&world->rig);
    program_grow(process, span);
    rig_ask(&world->rig, process, WIRE_SETTLE, (struct span){0});
}

static void change_attributes(struct world *world, struct array_process *process, struct span span)
{
    const uint32_t choice = below(world, 8);
    program_split(process, span);
    for (struct cell *cell = &process->cells[span.first]; span.count-- > 0; cell++) {
        cell->read_only = cell->mapped && choice < 3;
        // A child's own advice would hide what it has inherited, so only the first process gives
        // any.
        if (process == world->rig.processes[0]) {
            cell->not_forked = cell->mapped && choice == 3;
            cell->wiped_on_fork = cell->mapped && choice == 4;
        }
    }
}

static void change_mappings(struct world *world, struct array_process *process)
{
    wait_for_agent(process);
    const struct span span = choose_span(world);
    const bool claims = process->port.traits.unmaps_are_claims;
    // While it drops pages, the agent keeps the hooks from discarding any.
    const bool may_discard = process->order_state != ORDER_DROPPING;
    const uint32_t choice = below(world, 12);
    if (choice < 3)
        program_map(process, span);
    else if (choice == 3)
        program_unmap(process, (struct span){span.first, MIN(span.count, 4)});
    else if (choice < 6)
        program_fail_to_unmap(process, span);
    else if (choice < 8)
        program_remap(process, span, below(world, CELLS), claims && below(world, 4) == 0);
    else if (choice == 8 && may_discard)
        program_discard(process, span);
    else if (choice == 9)
        shrink_and_regrow(world, process, span);
    else
        change_attributes(world, process, span);
}

static void fork_or_exit(struct world *world, struct array_process *process)
{
    wait_for_agent(process);
    if (process == world->rig.processes[0] || below(world, 4) == 0) {
        rig_fork(&world->rig, process);
        return;
    }
    if (!rig_space(&world->rig, process) || array_has_event(process) ||
        process->port.backlog_count > 0)
        return;
    for (size_t i = 0; i < THREADS; i++)
        if (world->threads[i].process == process)
            world->threads[i].process = NULL;
    rig_exit(&world->rig, process);
}

static const struct action {
    uint32_t per_thousand;
    void (*take)(struct world *world, struct array_process *process);
} actions[] = {
    {450, access_page},     {270, work},           {220, run_agent},  {20, upset_backing},
    {18, survey_at_random}, {19, change_mappings}, {3, fork_or_exit},
};

static void act_at_random(struct world *world)
{
    const struct action *action = actions;
    for (uint32_t draw = below(world, 1000); draw >= action->per_thousand; action++)
        draw -= action->per_thousand;
    struct array_process *const process = world->rig.processes[below(world, MOST_PROCESSES)];
    action->take(world, process ? process : world->rig.processes[0]);
    REQUIRE(!engine_failure(world->rig.engine), engine_failure(world->rig.engine));
}

// Every page of every process can still be read, and then the limit holds and nothing is left over.
static void finish(struct rig *rig)
{
    struct array_process *const first = rig->processes[0];
    rig_drain(rig);
    for (size_t i = MOST_PROCESSES; i-- > 0;) {
        if (rig->processes[i])
            rig_read(rig, rig->processes[i], (struct span){0, CELLS});
        if (rig->processes[i] && i > 0)
            rig_exit(rig, rig->processes[i]);
    }
    rig_drain(rig);
    REQUIRE(!engine_failure(rig->engine), engine_failure(rig->engine));
    const struct upager_stats *const stats = engine_stats(rig->engine);
    ck_assert_uint_gt(stats->major_faults, 100);
    ck_assert_uint_gt(stats->pages_read, 100);
    ck_assert_uint_le(stats->mapped_bytes, (uint64_t)RIG_FRAMES * PAGE_BYTES);
    ck_assert_uint_le(stats->mapped_bytes / PAGE_BYTES, array_count_present(first));
    rig_exit(rig, first);
    rig_step(rig);
    ck_assert_uint_eq(engine_stats(rig->engine)->mapped_bytes + stats->standby_bytes, 0);
}

START_TEST(no_order_of_happenings_gives_a_wrong_byte_or_a_hang)
{
    const struct setting *const setting = &settings[(size_t)_i % LENGTH_OF(settings)];
    struct settings chosen = rig_settings();
    snprintf(chosen.policy, sizeof chosen.policy, "%s", setting->policy);
    chosen.page_bytes *= setting->unit_pages;
    chosen.compression = setting->compression;
    chosen.cleaner = chosen.prefetch = setting->helpers;
    struct world world = {.random = (uint64_t)_i};
    rig_start(&world.rig, &chosen, setting->factual ? factual_traits : claiming_traits);
    rig_write(&world.rig, world.rig.processes[0], (struct span){0, CELLS}, 2);
    const bool packs = strcmp(setting->policy, "esc-adaptive") == 0;
    if (packs)
        rig_warm_pool(&world.rig);
    const struct page_counts *const counts =
        pages_counts(rig_space(&world.rig, world.rig.processes[0])->parts.rooms->pages);
    bool packed = false;
    for (unsigned step = 0; step < STEPS; step++) {
        act_at_random(&world);
        packed |= counts->packed > 0;
    }
    ck_assert(packed == packs);
    finish(&world.rig);
    rig_stop(&world.rig);
}
END_TEST

Suite *test_suite(void)
{
    const char *const seeds = getenv("ENGINE_SEEDS");
    Suite *const suite = suite_create("engine_random");
    TCase *const model = tcase_create("model");
    tcase_add_loop_test(model, no_order_of_happenings_gives_a_wrong_byte_or_a_hang, 0,
                        (int)(LENGTH_OF(settings) * (seeds ? strtoul(seeds, NULL, 10) : 2)));
    suite_add_tcase(suite, model);
    return suite;
}
