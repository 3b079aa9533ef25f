// Seeded random orders of accesses, events, refusals and I/O errors, against the real engine. Every
// cell knows what it should hold, so a wrong byte fails as it is filled or read.
//
// ENGINE_SEEDS sets how many seeds each setting gets.
#include <stdio.h>
#include <stdlib.h>

#include "pager/policy/random.h"
#include "tests/unit/engine_rig.h"
#include "tests/unit/unit.h"

enum { STEPS = 12000, THREADS = 4, LONGEST_SPAN = 48, STREAMING_STAY = 64 };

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
    size_t current;        // The process that acts.
    struct porter *porter; // Or NULL.
};

static uint32_t below(struct world *world, uint32_t bound)
{
    return random_below(&world->random, bound);
}

// Where there is a load, the span begins in that.
static struct span choose_span(struct world *world, const struct array_process *process)
{
    const struct range aim = process->loads > 0 ? process->latest_load : array_range(0, CELLS);
    const size_t first = array_cell_of(aim.start) + below(world, (uint32_t)pages_in(aim));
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

// One scanning thread goes on until it faults, so it outruns its stream.
static void rush(struct world *world, struct array_process *process)
{
    struct thread *const thread = &world->threads[1];
    carry_on(thread);
    for (size_t left = CELLS; left > 0 && !thread->process; left--) {
        *thread = (struct thread){.process = process, .at = (thread->at + 1) % CELLS};
        carry_on(thread);
    }
}

static void work(struct world *world, struct array_process *process)
{
    process->lingering = array_has_event(process) && below(world, 2);
    if (world->porter && below(world, 16))
        rig_take_turn(&world->rig, process);
    else
        rig_work(&world->rig);
}

static void carry_load(struct world *world, struct array_process *process)
{
    (void)process;
    porter_help(world->porter);
}

static void make_request(struct world *world, struct array_process *process)
{
    if (process->link.connected)
        rig_ask(&world->rig, process, WIRE_GROWN, (struct span){0});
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

// An agent that copies pages out keeps the mappings still until it is done, and so may a load.
static void wait_to_change(struct world *world, struct array_process *process)
{
    while (!process->port.traits.events_overtake && process->loads > 0)
        rig_work(&world->rig);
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
    const struct span span = choose_span(world, process);
    wait_to_change(world, process);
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
    wait_to_change(world, process);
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

// Streams are long only where there is much room, and pages are away only where there was little.
static void squeeze(struct world *world, struct array_process *process)
{
    engine_set_limit(world->rig.engine, (uint64_t)RIG_FRAMES * PAGE_BYTES);
    if (below(world, 2))
        rig_drain(&world->rig);
    else
        work(world, process);
    engine_set_limit(world->rig.engine, (uint64_t)AMPLE_FRAMES * PAGE_BYTES);
}

// Other changes leave the mappings in ever smaller pieces, and a load lies within one.
static void map_afresh(struct world *world, struct array_process *process)
{
    wait_to_change(world, process);
    program_map(process, (struct span){0, CELLS});
    rig_drain(&world->rig);
    survey_at_random(world, process);
    rig_write(&world->rig, process, (struct span){0, below(world, 2) ? CELLS : 0},
              below(world, UINT32_MAX));
    squeeze(world, process);
}

struct action {
    uint32_t per_thousand;
    void (*take)(struct world *world, struct array_process *process);
};

static const struct action scattered_actions[] = {
    {450, access_page},     {270, work},           {220, run_agent},  {20, upset_backing},
    {18, survey_at_random}, {19, change_mappings}, {3, fork_or_exit},
};

static const struct action streaming_actions[] = {
    {20, access_page},     {440, rush},       {470, work},   {40, run_agent}, {5, upset_backing},
    {5, survey_at_random}, {2, fork_or_exit}, {10, squeeze}, {8, map_afresh},
};

static const struct action actions_amid_loads[] = {
    {100, access_page},     {150, rush},        {250, work},
    {150, carry_load},      {80, run_agent},    {30, survey_at_random},
    {130, change_mappings}, {50, fork_or_exit}, {30, squeeze},
    {30, make_request},
};

static struct array_process *current_process(const struct world *world)
{
    struct array_process *const process = world->rig.processes[world->current];
    return process ? process : world->rig.processes[0];
}

// It turns to another process about once in `stay` actions.
static void act_at_random(struct world *world, const struct action *action, uint32_t stay)
{
    for (uint32_t draw = below(world, 1000); draw >= action->per_thousand; action++)
        draw -= action->per_thousand;
    if (below(world, stay) == 0)
        world->current = below(world, MOST_PROCESSES);
    action->take(world, current_process(world));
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

static void begin(struct world *world, const struct setting *setting)
{
    struct settings chosen = rig_settings();
    snprintf(chosen.policy, sizeof chosen.policy, "%s", setting->policy);
    chosen.page_bytes *= setting->unit_pages;
    chosen.compression = setting->compression;
    chosen.cleaner = chosen.prefetch = setting->helpers;
    rig_start(&world->rig, &chosen, setting->factual ? factual_traits : claiming_traits);
    rig_write(&world->rig, world->rig.processes[0], (struct span){0, CELLS}, 2);
}

START_TEST(no_order_of_happenings_gives_a_wrong_byte_or_a_hang)
{
    const struct setting *const setting = &settings[(size_t)_i % LENGTH_OF(settings)];
    struct world world = {.random = (uint64_t)_i};
    begin(&world, setting);
    const bool packs = strcmp(setting->policy, "esc-adaptive") == 0;
    if (packs)
        rig_warm_pool(&world.rig);
    const struct page_counts *const counts =
        pages_counts(rig_space(&world.rig, world.rig.processes[0])->parts.rooms->pages);
    bool packed = false;
    for (unsigned step = 0; step < STEPS; step++) {
        act_at_random(&world, scattered_actions, 1);
        packed |= counts->packed > 0;
    }
    ck_assert(packed == packs);
    finish(&world.rig);
    rig_stop(&world.rig);
}
END_TEST

START_TEST(no_happening_amid_deliveries_gives_a_wrong_byte_or_a_hang)
{
    struct world world = {.random = (uint64_t)_i};
    begin(&world, &(struct setting){"esc-adaptive", _i % 2, 1, COMPRESS_LZ4, true});
    world.porter = rig_add_porter(&world.rig);
    for (unsigned step = 0; step < STEPS; step++)
        act_at_random(&world,
                      current_process(&world)->loads > 0 ? actions_amid_loads : streaming_actions,
                      STREAMING_STAY);
    ck_assert_uint_gt(world.rig.processes[0]->delivered_pages, CELLS);
    engine_set_limit(world.rig.engine, (uint64_t)RIG_FRAMES * PAGE_BYTES);
    finish(&world.rig);
    rig_stop(&world.rig);
}
END_TEST

Suite *test_suite(void)
{
    const char *const wanted = getenv("ENGINE_SEEDS");
    const int seeds = wanted ? (int)strtol(wanted, NULL, 10) : 2;
    Suite *const suite = suite_create("engine_random");
    TCase *const model = tcase_create("model");
    tcase_add_loop_test(model, no_order_of_happenings_gives_a_wrong_byte_or_a_hang, 0,
                        (int)LENGTH_OF(settings) * seeds);
    TCase *const deliveries = tcase_create("deliveries");
    tcase_add_loop_test(deliveries, no_happening_amid_deliveries_gives_a_wrong_byte_or_a_hang, 0,
                        2 * seeds);
    suite_add_tcase(suite, model);
    suite_add_tcase(suite, deliveries);
    return suite;
}
