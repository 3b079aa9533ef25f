// What holds for every policy, under seeded random use as the daemon and the simulator make of it.
#include <stdio.h>

#include "pager/policy/random.h"
#include "tests/unit/unit.h"
#include "tools/sim/simulation.h"

enum { MOST_FRAMES = 300, SEEDS = 24, OPERATIONS = 4000, MOST_LAPS = 5, SPEC_BYTES = 200 };

// The host's own record of what the policy has been told.
struct shadow {
    struct policy *policy;
    uint64_t random;
    uint32_t frames;
    bool evicting;
    struct {
        bool held;
        bool pinned;
        unsigned bits;
    } table[MOST_FRAMES];
};

// Check writes to a file for every assertion that passes, which is too slow for millions.
#define REQUIRE(shadow, condition)                                          \
    do {                                                                    \
        if (!(condition))                                                   \
            ck_abort_msg("%s: " #condition, policy_name((shadow)->policy)); \
    } while (0)

static void reference_cleared(void *context, uint32_t frame)
{
    struct shadow *const shadow = context;
    REQUIRE(shadow, shadow->evicting && !shadow->table[frame].pinned);
    REQUIRE(shadow, shadow->table[frame].bits & CLASS_REFERENCED);
    shadow->table[frame].bits &= CLASS_MODIFIED;
}

// Any frame at all: it may be empty, pinned, or the one asked about.
static uint32_t any_neighbour(void *context, uint32_t frame, bool above)
{
    struct shadow *const shadow = context;
    REQUIRE(shadow, shadow->table[frame].held);
    const uint32_t neighbour = random_below(&shadow->random, shadow->frames + above);
    return neighbour < shadow->frames ? neighbour : POLICY_NO_FRAME;
}

// Even seeds give the presets, and odd ones small or extreme parameters.
static void random_spec(const struct policy_description *policy, uint64_t seed, char *spec)
{
    int length = sprintf(spec, "%s:young=%s", policy->name, seed % 4 == 3 ? "off" : "on");
    const bool vary = seed % 2;
    for (size_t i = 0; vary && i < POLICY_MOST_PARAMETERS && policy->parameters[i].key; i++) {
        const struct policy_parameter *const parameter = &policy->parameters[i];
        const bool extreme = parameter->unit == POLICY_PAGES && !random_below(&seed, 3);
        length += sprintf(spec + length, ":%s=%u", parameter->key,
                          extreme ? parameter->most : parameter->least + random_below(&seed, 3));
    }
}

static void evict(struct shadow *shadow)
{
    bool any_candidate = false;
    for (uint32_t frame = 0; frame < shadow->frames; frame++)
        any_candidate |= shadow->table[frame].held && !shadow->table[frame].pinned;
    const uint64_t scanned = policy_frames_scanned(shadow->policy);
    unsigned victim_class;
    shadow->evicting = true;
    const uint32_t victim = policy_evict(shadow->policy, &victim_class);
    shadow->evicting = false;
    REQUIRE(shadow, (victim != POLICY_NO_FRAME) == any_candidate);
    // The constant allows for random probes and for the front hand's steps in a tiny table.
    REQUIRE(shadow,
            policy_frames_scanned(shadow->policy) - scanned <= MOST_LAPS * shadow->frames + 64);
    if (!any_candidate)
        return;
    REQUIRE(shadow, shadow->table[victim].held && !shadow->table[victim].pinned);
    REQUIRE(shadow, victim_class == shadow->table[victim].bits);
    shadow->table[victim].held = false;
}

static void launder(struct shadow *shadow)
{
    uint32_t frames[16];
    const struct policy_cleaning cleaning = {random_below(&shadow->random, 2 * shadow->frames),
                                             100};
    const size_t count = policy_launder(shadow->policy, &cleaning, frames, 16);
    for (size_t i = 0; i < count; i++) {
        REQUIRE(shadow, shadow->table[frames[i]].held && !shadow->table[frames[i]].pinned);
        REQUIRE(shadow, shadow->table[frames[i]].bits & CLASS_MODIFIED);
        shadow->table[frames[i]].bits &= CLASS_REFERENCED;
        policy_set_modified(shadow->policy, frames[i], false);
    }
}

static void use(struct shadow *shadow, uint32_t frame)
{
    const bool write = !random_below(&shadow->random, 3);
    const uint64_t next_use = random_below(&shadow->random, 1000);
    if (shadow->table[frame].held) {
        const bool was_clear = policy_touch(shadow->policy, frame, write, next_use);
        REQUIRE(shadow, was_clear == !(shadow->table[frame].bits & CLASS_REFERENCED));
        shadow->table[frame].bits |= CLASS_REFERENCED | write;
        return;
    }
    policy_admit(
        shadow->policy, frame,
        &(struct policy_load){.write = write,
                              .prefetched = next_use % 3 == 0,
                              .refault_distance = next_use % 2 ? next_use / 4 : POLICY_NEVER,
                              .next_use = next_use});
    shadow->table[frame].held = true;
    shadow->table[frame].pinned = false;
    shadow->table[frame].bits = (policy_class(shadow->policy, frame) & CLASS_REFERENCED) | write;
}

static void operate(struct shadow *shadow, uint32_t most_frames, uint32_t pinned_percent)
{
    const uint32_t frame = random_below(&shadow->random, shadow->frames);
    const uint32_t choice = random_below(&shadow->random, 100);
    if (choice < 70 || !shadow->table[frame].held) {
        use(shadow, frame);
    } else if (choice < 78) {
        for (uint32_t burst = 1 + random_below(&shadow->random, 8); burst; burst--)
            evict(shadow);
    } else if (choice < 90) {
        shadow->table[frame].pinned = random_below(&shadow->random, 100) < pinned_percent;
        policy_set_pinned(shadow->policy, frame, shadow->table[frame].pinned);
    } else if (choice < 92) {
        shadow->table[frame].held = false;
        policy_remove(shadow->policy, frame);
    } else if (choice < 96) {
        launder(shadow);
    } else if (choice < 98) {
        policy_set_costs(shadow->policy, &(struct policy_costs){.pressure = frame % 3 / 2.0});
    } else if (shadow->frames < most_frames) {
        shadow->frames += 1 + random_below(&shadow->random, most_frames - shadow->frames) / 4;
        REQUIRE(shadow, policy_grow(shadow->policy, shadow->frames));
    }
}

static void compare(const struct shadow *shadow)
{
    const char *const broken = policy_check(shadow->policy);
    if (broken)
        ck_abort_msg("%s: %s", policy_name(shadow->policy), broken);
    for (uint32_t frame = 0; frame < shadow->frames; frame++) {
        REQUIRE(shadow, policy_holds(shadow->policy, frame) == shadow->table[frame].held);
        REQUIRE(shadow, !shadow->table[frame].held ||
                            policy_class(shadow->policy, frame) == shadow->table[frame].bits);
    }
}

START_TEST(a_victim_is_found_in_bounded_sweeps_and_is_never_pinned)
{
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        char spec[SPEC_BYTES];
        random_spec(policy_describe((size_t)_i), seed, spec);
        struct shadow shadow = {.random = seed, .frames = 1};
        const struct policy_host host = {reference_cleared, &shadow, .simulated = true,
                                         .neighbour = seed % 2 ? any_neighbour : NULL};
        shadow.policy = policy_create(spec, 1, &host, NULL, 0);
        ck_assert_ptr_nonnull(shadow.policy);
        const uint32_t most_frames = 1 + random_below(&shadow.random, seed % 3 ? MOST_FRAMES : 8);
        for (uint32_t step = 0; step < OPERATIONS; step++) {
            policy_set_time(shadow.policy, step);
            operate(&shadow, most_frames, seed % 5 ? 20 : 95);
            compare(&shadow);
        }
        policy_destroy(shadow.policy);
    }
}
END_TEST

static struct tally simulate(const char *spec, uint32_t frames, const struct machine *machine,
                             const struct use *uses, uint32_t pages)
{
    struct simulation *const simulation = simulation_create(spec, frames, machine, NULL, 0);
    ck_assert(simulation && simulation_run(simulation, uses, OPERATIONS, pages));
    ck_assert_ptr_null(policy_check(simulation_policy(simulation)));
    const struct tally tally = simulation_tally(simulation);
    simulation_destroy(simulation);
    return tally;
}

START_TEST(no_policy_beats_opt)
{
    static struct use uses[OPERATIONS];
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        uint64_t random = seed;
        const uint32_t pages = 8 + random_below(&random, MOST_FRAMES);
        for (uint32_t i = 0; i < OPERATIONS; i++) {
            const uint32_t skewed = random_below(&random, 1 + random_below(&random, pages));
            uses[i] = (struct use){.page = i / 500 % 2 ? i % pages : skewed,
                                   .write = !random_below(&random, 4)};
        }
        ck_assert(uses_link(uses, OPERATIONS, pages));
        const uint32_t frames = 3 + random_below(&random, pages - 4);
        char spec[SPEC_BYTES];
        random_spec(policy_describe((size_t)_i), seed, spec);
        const struct machine busy = {.cleaner = true, .low_water = 1, .high_water = 2};
        const uint64_t fewest = simulate("opt", frames, &(struct machine){0}, uses, pages).faults;
        ck_assert_uint_ge(simulate(spec, frames, &(struct machine){0}, uses, pages).faults, fewest);
        const struct tally cleaned = simulate(spec, frames, &busy, uses, pages);
        ck_assert_uint_ge(cleaned.faults, fewest);
        // With an age limit of 0, the cleaner must get ahead of every preset's victims.
        ck_assert_msg(cleaned.cleanings > 0 || seed % 2, "%s", spec);
    }
}
END_TEST

Suite *test_suite(void)
{
    int policies = 0;
    while (policy_describe((size_t)policies))
        policies++;
    TCase *const properties = tcase_create("properties");
    tcase_add_loop_test(properties, a_victim_is_found_in_bounded_sweeps_and_is_never_pinned, 0,
                        policies);
    tcase_add_loop_test(properties, no_policy_beats_opt, 0, policies);
    Suite *const suite = suite_create("policy_property");
    suite_add_tcase(suite, properties);
    return suite;
}
