// One rig with one process, and short ways to bring it into a state, for the engine's direct tests.
#ifndef UPAGER_TESTS_UNIT_ENGINE_SCENE_H
#define UPAGER_TESTS_UNIT_ENGINE_SCENE_H

#include "tests/unit/engine_rig.h"
#include "tests/unit/unit.h"

static const struct span everything = {0, CELLS};
static const struct span first_page = {0, 1};
static const struct span low = {0, 64}; // Evicted, once everything has been written.

static struct rig rig;
static struct array_process *process;

static inline void start_with(struct settings settings, struct port_traits traits)
{
    rig_start(&rig, &settings, traits);
    process = rig.processes[0];
}

static inline void start(void)
{
    start_with(rig_settings(), claiming_traits);
}

static inline void write_everything(void)
{
    rig_write(&rig, process, everything, 2);
    rig_drain(&rig);
}

static inline void start_evicted(void)
{
    start();
    write_everything();
}

static inline void stop(void)
{
    rig_stop(&rig);
}

static inline struct ledger *ledger_of(const struct array_process *owner)
{
    return rig_space(&rig, owner)->parts.ledger;
}

static inline struct page page_of(const struct array_process *owner, size_t cell)
{
    return page_find(ledger_of(owner), array_address(cell));
}

static inline enum page_state state_of(size_t cell)
{
    return page_of(process, cell).state;
}

static inline void choose(struct span span)
{
    const struct parts *const parts = &rig_space(&rig, process)->parts;
    evictor_choose_range(parts->rooms->evictor, parts->ledger, array_range(span.first, span.count));
}

static inline void evict(struct span span)
{
    choose(span);
    rig_drain(&rig);
}

static inline void put_on_standby(size_t cell)
{
    page_arm(page_of(process, cell).frame);
    ck_assert_int_eq(state_of(cell), PAGE_ARMING);
    // The policy resets R before it arms a page. Here the agent's answer is booked directly.
    process->cells[cell].present = false;
    uint8_t bytes[PAGE_BYTES];
    process->view.type->read(&process->view, array_address(cell), bytes);
    page_to_standby(page_of(process, cell).frame, bytes);
}

static inline uint64_t evictions(void)
{
    const uint64_t *const counts = engine_stats(rig.engine)->evictions_by_class;
    return counts[0] + counts[1] + counts[2] + counts[3];
}

static inline TCase *add_case(Suite *suite, const char *name)
{
    TCase *const tests = tcase_create(name);
    tcase_add_checked_fixture(tests, NULL, stop);
    suite_add_tcase(suite, tests);
    return tests;
}

#endif
