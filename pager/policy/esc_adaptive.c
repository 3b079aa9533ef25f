// The default policy: a two-handed enhanced clock behind a probation queue.
//
//     load ---> probation ---------------------------------------------> evicted with R set
//       |           | room to spare
//       |           v         front hand clears R
//       '------> active -----------------------------> watched --------> evicted by the back hand
//  new, quick back  ^-------- soft fault; backs off ------'
//
// Time is counted in evictions. A page that comes back is active only if it came back sooner than
// the coldest watched page has lain idle. So a scan passes through probation and displaces nothing,
// and a loop larger than memory leaves a fixed part of itself in place. While probation's
// victims are missed sooner than the back hand's, pages bypass it, and the policy is a plain clock.
#include "pager/policy/duel.h"
#include "pager/policy/model.h"
#include "pager/policy/queue.h"
#include "pager/policy/tour.h"

enum { PROBATION, SPREAD };

enum {
    STAMP_BITS = 27,
    STAMP_MASK = (1 << STAMP_BITS) - 1,
    MOST_HEAT = 6,        // The hottest pages are looked at on one lap in 64.
    DEAR_HEAT = 3,        // What a stray page starts with, among streams.
    STRAY_WEIGHT = 2,     // Streams lead while they load more than this many pages for each stray.
    FRONT_STEPS = 32,     // For each victim, so that no fault pays for a whole lap.
    MOST_NEIGHBOURS = 64, // On each side, watched along with a page.
    RUNS_IN_MEMORY = 128, // In little memory, runs are shorter.
    MOST_SEARCH = 64,     // Dirty pages passed for a clean one.
    LEAST_PROBATION = 64, // Room for the pages that many threads have faulted on and not yet used.
    PREFETCHED_PART = 8, // Of memory: room on probation for pages that are read ahead of their use.
    FILLING_PART = 8,    // Of memory: the most that a run of new pages displaces.
    YOUNG_SAMPLE_PERIOD = 16,
    OLD_SAMPLE_PERIOD = 128, // Pages that earn a place displace old ones anyway.
    STEP_TOLERANCE = 4,      // Other pages evicted between two neighbours in a loop.
};

// Clearing R is bought with credit. A quick refault earns this share of its own cost.
static const double clearing_share = 0.05;
// A page that is read with its neighbours counts as this share of a read of its own.
static const double prefetched_cost = 0.4;
// A watched page that stays cold cost nothing, so it returns its credit with interest. That
// keeps the front hand going by itself only while five in six do.
static const double cold_refund = 1.2;
// The spread grows from least to whole between reads that cost these many soft faults.
static const double cheap_read = 1.6;
static const double dear_read = 2.2;
static const double least_spread_share = 0.4;

enum place { ON_PROBATION, ACTIVE, WATCHED };

struct slot {
    struct link link;            // On probation or watched.
    uint32_t stamp : STAMP_BITS; // Active: when it was last known in use. Watched: since when.
    uint32_t heat : 3;           // How often it has proved to be in use.
    uint32_t place : 2;
};

struct adaptive {
    struct queue probation;
    struct queue watched; // Its oldest page is under the back hand.
    struct tour front;    // The hand that clears R.
    uint32_t vacated;     // Frames left by victims, or on probation, that are still empty.
    uint32_t prefetched;  // How many of the recent loads were.
    uint32_t streamed;    // The lead that streams have had over stray pages among them.
    uint32_t fresh_run;   // New pages that have displaced others since one last came back.
    uint64_t last_return; // When the page that came back last had been evicted.
    double credit;        // R bits that the front hand may clear.
    uint32_t loads;       // Of pages that had been evicted.
    struct duel duel;     // Probation's victims are the young.
};

static struct slot *slot_of(const struct policy *policy, uint32_t frame)
{
    return (struct slot *)policy->slots + frame;
}

static uint32_t age(const struct policy *policy, uint32_t frame)
{
    return (policy->evictions - slot_of(policy, frame)->stamp) & STAMP_MASK;
}

static uint32_t smaller(uint32_t a, uint32_t b)
{
    return a < b ? a : b;
}

static double clamp(double value, double least, double most)
{
    return value < least ? least : value > most ? most : value;
}

static struct queue *queue_of(const struct policy *policy, uint32_t frame)
{
    struct adaptive *const adaptive = policy->state;
    const enum place place = slot_of(policy, frame)->place;
    return place == ACTIVE ? NULL : place == WATCHED ? &adaptive->watched : &adaptive->probation;
}

static void enter(struct policy *policy, uint32_t frame, enum place place)
{
    slot_of(policy, frame)->place = place & 3;
    slot_of(policy, frame)->stamp = policy->evictions & STAMP_MASK;
    if (place != ACTIVE)
        queue_push(policy, queue_of(policy, frame), frame);
}

static void release(struct policy *policy, uint32_t frame)
{
    if (slot_of(policy, frame)->place != ACTIVE)
        queue_remove(policy, queue_of(policy, frame), frame);
}

static bool is_on_probation(const struct policy *policy, uint32_t frame)
{
    return slot_of(policy, frame)->place == ON_PROBATION;
}

static void move(struct policy *policy, uint32_t frame, enum place place)
{
    const struct policy_host *const host = &policy->frames.host;
    if (host->probation_ended && is_on_probation(policy, frame))
        host->probation_ended(host->context, frame);
    release(policy, frame);
    enter(policy, frame, place);
}

static void earn(struct policy *policy, double credit)
{
    struct adaptive *const adaptive = policy->state;
    adaptive->credit = clamp(adaptive->credit + credit, 0, policy->frames.held / 20.0 + 2);
}

static void count_vacancy(struct policy *policy)
{
    struct adaptive *const adaptive = policy->state;
    adaptive->vacated = smaller(adaptive->vacated + 1, policy->frames.held / 2 + 1);
}

static uint64_t probation_target(const struct policy *policy)
{
    const struct adaptive *const adaptive = policy->state;
    const uint32_t least = smaller(LEAST_PROBATION, policy->frames.held / 32);
    const uint64_t length = policy_setting(policy, PROBATION);
    return (length > least ? length : least) + adaptive->prefetched + 1;
}

// A page that has proved hot is looked at on fewer laps, and rests for longer after each proof.
// Frames side by side share their laps, since they often hold pages side by side.
static bool is_backed_off(const struct policy *policy, uint32_t frame)
{
    const struct adaptive *const adaptive = policy->state;
    const unsigned heat = slot_of(policy, frame)->heat;
    if ((adaptive->front.laps + frame / GROUP_FRAMES) % (1U << heat))
        return true;
    return adaptive->watched.length &&
           age(policy, frame) < (uint64_t)policy->frames.held / 2 * (1 + heat);
}

static bool is_watchable(const struct policy *policy, uint32_t frame)
{
    return frames_candidate(&policy->frames, frame) && slot_of(policy, frame)->place == ACTIVE;
}

static void watch(struct policy *policy, uint32_t frame)
{
    frames_clear_reference(&policy->frames, frame);
    move(policy, frame, WATCHED);
    earn(policy, -1);
}

// The next frame of the run that is watched along with a page of this heat, or POLICY_NO_FRAME.
// One soft fault can be chance, so a page that is one step hotter still goes along.
static uint32_t next_in_run(const struct policy *policy, uint32_t frame, bool above, unsigned heat)
{
    const struct policy_host *const host = &policy->frames.host;
    frame = host->neighbour ? host->neighbour(host->context, frame, above) : POLICY_NO_FRAME;
    const bool alike = frame != POLICY_NO_FRAME && is_watchable(policy, frame) &&
                       slot_of(policy, frame)->heat <= heat + 1;
    return alike ? frame : POLICY_NO_FRAME;
}

static uint32_t run_length(const struct policy *policy)
{
    return smaller(MOST_NEIGHBOURS, policy->frames.held / RUNS_IN_MEMORY + 1);
}

// A run of pages leaves the mapping for the price of one, and then lies together in the swap file.
static void watch_run(struct policy *policy, uint32_t frame)
{
    const unsigned heat = slot_of(policy, frame)->heat;
    const unsigned most = run_length(policy);
    unsigned below = 0;
    for (uint32_t next;
         below < most && (next = next_in_run(policy, frame, false, heat)) != POLICY_NO_FRAME;
         below++)
        frame = next;
    for (unsigned left = below + 1 + most; left > 0 && frame != POLICY_NO_FRAME; left--) {
        watch(policy, frame);
        frame = next_in_run(policy, frame, true, heat);
    }
}

static void step_front_hand(struct policy *policy)
{
    struct adaptive *const adaptive = policy->state;
    struct frames *const frames = &policy->frames;
    const uint32_t frame = tour_step(&adaptive->front, frames->count);
    frames->scanned += frames_held(frames, frame);
    if (!is_watchable(policy, frame) || is_backed_off(policy, frame))
        return;
    watch_run(policy, frame);
}

// Over the time that the coldest page has been idle, it comes back at most once, and a page with
// this interval between uses comes back idle / interval times. That orders class 01 against 10.
static bool outranks_coldest(const struct policy *policy, double interval)
{
    const struct adaptive *const adaptive = policy->state;
    if (!adaptive->watched.length)
        return false;
    const struct policy_costs *const costs = &policy->costs;
    const uint32_t coldest = adaptive->watched.oldest;
    const double write_us = frames_modified(&policy->frames, coldest) ? costs->write_us : 0;
    return model_dirty_victim(write_us, costs->read_us, 1) <
           model_clean_victim(costs->read_us, age(policy, coldest) / interval);
}

// Takes the coldest page, or a clean one behind it that is nearly as cold, if finding that costs
// less than a write. A dirty page that is passed over only grows colder, so it cannot squat.
static uint32_t take_watched(struct policy *policy)
{
    struct adaptive *const adaptive = policy->state;
    const struct policy_costs *const costs = &policy->costs;
    const uint32_t coldest = adaptive->watched.oldest;
    const double worth = model_search_reach(costs->scan_us, costs->write_us);
    const uint32_t most = smaller(MOST_SEARCH, adaptive->watched.length / 4);
    const uint32_t reach = (uint32_t)(clamp(worth, 0, most) * (1 - costs->pressure));
    earn(policy, cold_refund);
    uint32_t frame = coldest;
    for (uint32_t distance = 0; distance <= reach; distance++) {
        policy->frames.scanned++;
        if (!frames_modified(&policy->frames, frame))
            return outranks_coldest(policy, age(policy, frame) + 1) ? coldest : frame;
        frame = slot_of(policy, frame)->link.newer;
    }
    return coldest;
}

// Nothing is known to be cold. The front hand looks for a page that is at least not known to be
// hot, for less long as pressure rises; after that any page will do.
static uint32_t take_unwatched(struct policy *policy)
{
    struct adaptive *const adaptive = policy->state;
    const double patience = (GROUP_FRAMES << MOST_HEAT) * (1 - policy->costs.pressure);
    const uint32_t steps = smaller(FRONT_STEPS + (uint32_t)patience, policy->frames.count);
    for (uint32_t step = 0; step < steps && !adaptive->watched.length; step++)
        step_front_hand(policy);
    if (adaptive->watched.length)
        return take_watched(policy);
    return frames_sweep(&policy->frames, (struct sweep){.accepted = RM_ANY});
}

// Watching a page trades the read that would bring it back for a soft fault, and holds on to its
// frame meanwhile. Where the two cost about the same, as they do behind a compressed pool or where
// pages come back in runs, a page is watched for less long. But only the watch tells a cold page
// from the hot ones that it keeps coming back with.
static uint32_t spread_target(const struct policy *policy)
{
    const struct policy_costs *const costs = &policy->costs;
    const struct adaptive *const adaptive = policy->state;
    const bool in_runs = adaptive->prefetched > policy->frames.held / PREFETCHED_PART / 2;
    const double worth =
        in_runs ? 0
                : (costs->read_us / costs->soft_fault_us - cheap_read) / (dear_read - cheap_read);
    return (uint32_t)(policy_setting(policy, SPREAD) * clamp(worth, least_spread_share, 1));
}

static uint32_t find_victim(struct policy *policy)
{
    struct adaptive *const adaptive = policy->state;
    count_vacancy(policy);
    const uint32_t spread = spread_target(policy);
    for (unsigned step = 0;
         step < FRONT_STEPS && adaptive->credit >= 1 && adaptive->watched.length <= spread; step++)
        step_front_hand(policy);

    while (adaptive->probation.length && frames_pinned(&policy->frames, adaptive->probation.oldest))
        move(policy, adaptive->probation.oldest, ACTIVE);
    const uint64_t target = probation_target(policy);
    // A sample stays for as long as it would have in a full queue.
    if (duel_spares_young(&adaptive->duel) && adaptive->probation.length &&
        age(policy, adaptive->probation.oldest) >= target)
        return adaptive->probation.oldest;
    if (adaptive->probation.length < target && adaptive->watched.length)
        return take_watched(policy);
    // Half of probation is never given up: its newest pages may not have been used yet.
    if (adaptive->probation.length <= target / 2)
        return take_unwatched(policy);
    return queue_first_candidate(policy, &adaptive->probation);
}

static uint32_t choose(struct policy *policy)
{
    struct adaptive *const adaptive = policy->state;
    const uint32_t victim = find_victim(policy);
    duel_note_victim(&adaptive->duel, policy->frames.held,
                     frames_referenced(&policy->frames, victim));
    return victim;
}

// Now and then a run of pages goes the other way, so that the duel has victims of both kinds.
static bool skips_probation(struct policy *policy, const struct policy_load *load)
{
    struct adaptive *const adaptive = policy->state;
    const bool spared = duel_spares_young(&adaptive->duel);
    const uint32_t period = spared ? YOUNG_SAMPLE_PERIOD : OLD_SAMPLE_PERIOD;
    const bool sampled = load->refault_distance != POLICY_NEVER &&
                         ++adaptive->loads / run_length(policy) % period == period - 1;
    return spared != sampled;
}

// Pages that come back in the order in which they left belong to a loop, whatever their addresses.
static bool returns_in_step(struct policy *policy, const struct policy_load *load)
{
    struct adaptive *const adaptive = policy->state;
    const uint64_t evicted_at = policy->evictions - load->refault_distance;
    const bool in_step = evicted_at - adaptive->last_return <= STEP_TOLERANCE;
    adaptive->last_return = evicted_at;
    return in_step || load->prefetched;
}

// Learns from a page that has come back, and says whether it has earned a place.
static bool judge_refault(struct policy *policy, const struct policy_load *load)
{
    struct adaptive *const adaptive = policy->state;
    const struct policy_costs *const costs = &policy->costs;
    const double held = policy->frames.held;
    const double interval = (double)load->refault_distance + adaptive->probation.length + 1;
    // Finding cold pages is worth little while the pages that come back could not be held anyway.
    const double nearness = clamp(held / interval, 0, 1);
    const double cost = load->prefetched ? prefetched_cost : 1;
    earn(policy,
         nearness * nearness * clearing_share * cost * costs->read_us / costs->soft_fault_us);
    duel_note_return(&adaptive->duel, policy->frames.held, load->left_referenced,
                     load->refault_distance, cost);

    // Every page of a loop has the same interval, so a scanned page must win by a margin.
    const bool beside_fault = load->stray && load->prefetched;
    const bool scanned = !beside_fault && returns_in_step(policy, load);
    return outranks_coldest(policy, interval * (scanned ? 1.25 : 1)) ||
           (!scanned && interval < held / 4);
}

// A program soon uses again what it has just made. But one that makes a good part of memory's worth
// and never looks back is filling an array, and that is a scan.
static bool is_young(struct policy *policy, const struct policy_load *load)
{
    struct adaptive *const adaptive = policy->state;
    const uint32_t most = policy->frames.held / FILLING_PART;
    if (load->refault_distance != POLICY_NEVER)
        adaptive->fresh_run = 0;
    else if (load->fresh && adaptive->vacated && adaptive->fresh_run <= most)
        adaptive->fresh_run++;
    return load->fresh && adaptive->fresh_run <= most;
}

// Streams bring their pages back for a fraction of a fault each, and while they make most of the
// loads they soon push out everything else. A page that needed a fault of its own is then the one
// to keep, however long it was away.
static bool is_dear(struct policy *policy, const struct policy_load *load)
{
    struct adaptive *const adaptive = policy->state;
    const uint32_t most = policy->frames.held / 2;
    if (load->stray)
        adaptive->streamed -= smaller(adaptive->streamed, STRAY_WEIGHT);
    else if (load->prefetched)
        adaptive->streamed = smaller(adaptive->streamed + 1, most);
    return load->stray && !load->prefetched && load->refault_distance != POLICY_NEVER &&
           adaptive->streamed > most / 2;
}

static void admit(struct policy *policy, uint32_t frame, const struct policy_load *load)
{
    struct adaptive *const adaptive = policy->state;
    const uint32_t held = policy->frames.held;
    if (load->prefetched)
        adaptive->prefetched = smaller(adaptive->prefetched + 1, held / PREFETCHED_PART);
    else if (adaptive->prefetched)
        adaptive->prefetched--;

    const bool earned = load->refault_distance != POLICY_NEVER && judge_refault(policy, load);
    const bool dear = is_dear(policy, load);
    // With few pages watched, coming straight back is how most hot pages show it.
    const bool quick = !load->prefetched && load->refault_distance < held / 8;
    slot_of(policy, frame)->heat = dear ? DEAR_HEAT : quick;
    const bool active = is_young(policy, load) || earned || dear || skips_probation(policy, load);
    enter(policy, frame, active ? ACTIVE : ON_PROBATION);

    if (adaptive->vacated) {
        adaptive->vacated--;
    } else if (adaptive->probation.length > probation_target(policy)) {
        // Memory is growing, so a page becomes active at no other's expense. It has proved nothing,
        // and gets no rest from the front hand.
        const uint32_t lucky = adaptive->probation.oldest;
        move(policy, lucky, ACTIVE);
        slot_of(policy, lucky)->stamp = (policy->evictions - STAMP_MASK / 2) & STAMP_MASK;
    }
}

// A page that the program has freed leaves its place on probation to the next.
static void removed(struct policy *policy, uint32_t frame)
{
    if (is_on_probation(policy, frame))
        count_vacancy(policy);
}

static void referenced(struct policy *policy, uint32_t frame)
{
    struct adaptive *const adaptive = policy->state;
    struct slot *const slot = slot_of(policy, frame);
    if (slot->place == WATCHED) {
        duel_note_return(&adaptive->duel, policy->frames.held, false, 0,
                         policy->costs.soft_fault_us / policy->costs.read_us);
        if (slot->heat < MOST_HEAT)
            slot->heat++;
    }
    move(policy, frame, ACTIVE);
}

// A write that the tracker sees anyway proves the page in use, and saves clearing its R.
static void written(struct policy *policy, uint32_t frame)
{
    if (slot_of(policy, frame)->place == ACTIVE)
        move(policy, frame, ACTIVE);
}

// The daemon pins every new page for a moment, so a pin must not end probation.
static void pin_changed(struct policy *policy, uint32_t frame)
{
    if (slot_of(policy, frame)->place == WATCHED)
        move(policy, frame, ACTIVE);
}

static void launder(struct policy *policy, struct laundry *laundry)
{
    struct adaptive *const adaptive = policy->state;
    queue_launder(policy, &adaptive->watched, laundry);
    queue_launder(policy, &adaptive->probation, laundry);
}

static void hands(const struct policy *policy, struct policy_hands *hands)
{
    const struct adaptive *const adaptive = policy->state;
    const bool from_watched =
        adaptive->watched.length && adaptive->probation.length < probation_target(policy);
    queue_hands(from_watched ? &adaptive->watched : &adaptive->probation, hands);
    hands->clearing = adaptive->front.frame;
}

static const char *check(const struct policy *policy)
{
    const struct adaptive *const adaptive = policy->state;
    const struct frames *const frames = &policy->frames;
    uint32_t counts[WATCHED + 1] = {0};
    for (uint32_t frame = 0; frame < frames->count; frame++) {
        if (!frames_held(frames, frame))
            continue;
        const enum place place = slot_of(policy, frame)->place;
        if (place == WATCHED && frames_pinned(frames, frame))
            return "a watched page is pinned";
        if (place == WATCHED && frames_referenced(frames, frame))
            return "a watched page has R set";
        counts[place]++;
    }
    if (counts[ON_PROBATION] != adaptive->probation.length ||
        counts[WATCHED] != adaptive->watched.length)
        return "a page's place differs from its queue";
    const char *const broken = queue_check(policy, &adaptive->probation);
    return broken ? broken : queue_check(policy, &adaptive->watched);
}

const struct policy_type policy_esc_adaptive = {
    .description = {.name = "esc-adaptive",
                    .summary = "a two-handed enhanced clock behind a probation queue",
                    .parameters = {[PROBATION] = {"probation", POLICY_PAGES, 0, UINT32_MAX, "1%",
                                                  "length of the probation queue"},
                                   [SPREAD] = {"spread", POLICY_PAGES, 0, UINT32_MAX, "20%",
                                               "most pages with R clear between the hands"}}},
    .state_bytes = sizeof(struct adaptive),
    .slot_bytes = sizeof(struct slot),
    .adaptive = true,
    .choose = choose,
    .admit = admit,
    .release = release,
    .removed = removed,
    .referenced = referenced,
    .written = written,
    .pin_changed = pin_changed,
    .is_on_probation = is_on_probation,
    .launder = launder,
    .hands = hands,
    .check = check,
};
