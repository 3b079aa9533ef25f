// A heap is used in patches: a program that faults on one page soon wants many of those around it,
// in no order that a stream could follow. A page that comes along with a fault costs a fraction of
// a fault of its own, but it is pure waste in a program that jumps about at random.
//
// So the absent pages of a fault's cluster, its mates, are sorted into kinds, and each kind has its
// odds of being used soon. A mapped page gives no sign of being used, so the odds are learnt from
// samples: single mates that are left absent. One that faults before a guessed page would have been
// evicted again is a hit.
#include "pager/engine/fault/cluster.h"

enum {
    NEAR_PAGES = 16,             // The aligned part of a cluster that the fault waits for.
    LEAST_FRAMES_FOR_FAR = 4096, // In less memory, whole clusters would push one another out.
    SAMPLE_BITS = 9,
    WITHHOLDING_PERIOD = 4, // A sample of a kind that is being guessed costs a fault.
    STAYS_IN_MEMORY = 8,    // A guessed page stays until this part of memory has come in after it.
    PATIENCE = 32,          // After so many faults with no guess, only some are examined.
    IDLE_PERIOD = 4,
    LONG_PATIENCE = 16384, // By then every kind has had its chance, and fewer still are.
    LONG_IDLE_PERIOD = 16,
    CROWDS = 4,
    MOST_STOOD_FOR = 15,
    RECENT_FRAMES = 4096,
};

// A wasted guess costs about what a good one saves, unless that saves a read too, or is of zeros,
// which are neither unpacked nor stored.
static const float worthwhile_odds = 0.45F;
static const float worthwhile_odds_of_read = 0.3F;
static const float worthwhile_odds_of_zeros = 0.2F;
static const float mate_weight = 1.0F / 96;

// Where the page that faulted was.
enum origin { FROM_ZEROS, FROM_STANDBY, FROM_LATELY, FROM_LONG_AGO, ORIGINS };
// Where its mate is. Pages that left together were last used together.
enum bond { BOND_ZEROS, BOND_STANDBY, BOND_LEFT_TOGETHER, BOND_LEFT_APART, BONDS };
enum side { NEAR_BELOW, NEAR_ABOVE, FAR_BELOW, FAR_ABOVE, SIDES };

enum { GROUPS = SIDES * BONDS, KINDS = ORIGINS * CROWDS * GROUPS };

// The mates of one fault that are of one kind.
struct group {
    mates_t mates;
    uint8_t kind;
};

struct sample {
    uint64_t page : 51; // 0 in a vacant sample.
    uint64_t withheld : 1;
    uint64_t kind : 8;
    uint64_t stands_for : 4; // So many mates.
    uint32_t taken_at;       // On the count of frames made.
} __attribute__((packed));

struct clusters {
    struct layout *layout;
    struct ledger *ledger;
    struct budget *budget;
    struct filler *filler;
    uint32_t idle_faults; // Since the last guess.
    uint32_t recent_from; // On the count of frames made.
    float quick_refaults; // Since then: uses of pages that had been away for less than a stay.
    float odds[KINDS];
    struct sample samples[1 << SAMPLE_BITS];
};

_Static_assert(CLUSTER_PAGES == 8 * sizeof(mates_t), "a cluster's pages must fill a mask");
_Static_assert(KINDS <= UINT8_MAX + 1, "a kind must fit in a byte");

static uint64_t start_of(uint64_t address)
{
    return address - address % ((uint64_t)CLUSTER_PAGES * PAGE_BYTES);
}

static unsigned index_of(uint64_t address)
{
    return address / PAGE_BYTES % CLUSTER_PAGES;
}

static mates_t bit_of(uint64_t address)
{
    return (mates_t)1 << index_of(address);
}

static uint64_t first_of(uint64_t start, mates_t mates)
{
    return start + (uint64_t)__builtin_ctzl(mates) * PAGE_BYTES;
}

mates_t cluster_near(uint64_t address)
{
    return (((mates_t)1 << NEAR_PAGES) - 1) << index_of(address) / NEAR_PAGES * NEAR_PAGES;
}

static const struct page_counts *counts_of(const struct clusters *clusters)
{
    return pages_counts(ledger_pages(clusters->ledger));
}

static uint32_t stay(const struct clusters *clusters)
{
    return counts_of(clusters)->frames / STAYS_IN_MEMORY;
}

// Learning

static struct sample *place_for(struct clusters *clusters, uint64_t address)
{
    return &clusters->samples[address / PAGE_BYTES * UINT64_C(0x9e3779b97f4a7c15) >>
                              (64 - SAMPLE_BITS)];
}

static uint32_t age_of(const struct clusters *clusters, const struct sample *sample)
{
    return (uint32_t)counts_of(clusters)->frames_made - sample->taken_at;
}

// While there is room, a guessed page would not have been evicted, however long ago it came. Room
// up to the high watermark does not count, since it is made by evicting.
static struct sample *find_sample(struct clusters *clusters, uint64_t address)
{
    struct sample *const sample = place_for(clusters, address);
    if (sample->page != address / PAGE_BYTES)
        return NULL;
    const int64_t spare =
        budget_room(clusters->budget) - budget_levels(clusters->budget)->high_water;
    return age_of(clusters, sample) <= stay(clusters) + MAX(spare, 0) ? sample : NULL;
}

// A guess takes a whole group, so a sample of a large group says more about what guesses are worth.
static float weight_of(uint32_t stands_for)
{
    return mate_weight * (float)stands_for;
}

// A sample counts as a miss from the start, and is put right when it ends otherwise.
static void end_sample(struct clusters *clusters, struct sample *sample, float worth)
{
    float *const odds = &clusters->odds[sample->kind];
    *odds = MIN(*odds + worth * weight_of(sample->stands_for), 1);
    sample->page = 0;
}

static uint32_t recent_frames(const struct clusters *clusters)
{
    return (uint32_t)counts_of(clusters)->frames_made - clusters->recent_from;
}

// A guess pushes another page out early. These are the odds that this one is then missed.
static float odds_of_displaced(const struct clusters *clusters)
{
    return clusters->quick_refaults / (float)MAX(recent_frames(clusters), RECENT_FRAMES / 2);
}

// An absent page is coming back, with these odds of being used.
static void note_return(struct clusters *clusters, uint64_t address, float odds)
{
    const struct page page = page_find(clusters->ledger, address);
    if (page_is_on_standby(page) ||
        pages_refault_distance(ledger_pages(clusters->ledger), page) <= stay(clusters))
        clusters->quick_refaults += odds;
}

void clusters_learn(struct clusters *clusters, uint64_t address)
{
    while (recent_frames(clusters) > RECENT_FRAMES) {
        clusters->recent_from += recent_frames(clusters) / 2;
        clusters->quick_refaults /= 2;
    }
    note_return(clusters, address, 1);
    struct sample *const sample = find_sample(clusters, address);
    if (sample)
        end_sample(clusters, sample, 1);
}

static uint32_t stood_for(struct group group)
{
    return MIN((uint32_t)__builtin_popcountl(group.mates), MOST_STOOD_FOR);
}

// Samples one mate of the group, at random. Returns the mates that must be left absent.
static mates_t take_sample(struct clusters *clusters, uint64_t start, struct group group,
                           bool chosen)
{
    struct context *const context = ledger_context(clusters->ledger);
    const uint32_t size = (uint32_t)__builtin_popcountl(group.mates);
    const uint32_t stands_for = stood_for(group);
    for (uint32_t skipped = context_draw(context, size); skipped > 0; skipped--)
        group.mates &= group.mates - 1;
    const uint64_t address = first_of(start, group.mates);
    struct sample *const sample = place_for(clusters, address);
    if (sample->page != 0 && age_of(clusters, sample) <= stay(clusters))
        return 0;
    *sample =
        (struct sample){address / PAGE_BYTES & (TABLE_END - 1), chosen, group.kind,
                        stands_for & MOST_STOOD_FOR, (uint32_t)counts_of(clusters)->frames_made};
    clusters->odds[group.kind] *= 1 - weight_of(stands_for);
    return bit_of(address);
}

// Returns the group's mates but for those that are withheld. Any other sample among them ends here,
// and is taken to be as likely a hit as they are.
static mates_t claim(struct clusters *clusters, uint64_t start, struct group group)
{
    for (mates_t left = group.mates; left != 0; left &= left - 1) {
        struct sample *const sample = find_sample(clusters, first_of(start, left));
        if (sample && sample->withheld)
            group.mates &= ~(left & -left);
        else if (sample)
            end_sample(clusters, sample, clusters->odds[group.kind]);
    }
    return group.mates;
}

// Choosing

static enum origin origin_of(const struct clusters *clusters, struct page page, uint64_t distance)
{
    if (!page_is_evicted(page))
        return page.state == PAGE_ZEROS ? FROM_ZEROS : FROM_STANDBY;
    return distance < counts_of(clusters)->frames / 4 ? FROM_LATELY : FROM_LONG_AGO;
}

static enum bond bond_of(const struct clusters *clusters, struct page mate, uint64_t distance)
{
    if (!page_is_evicted(mate))
        return mate.state == PAGE_ZEROS ? BOND_ZEROS : BOND_STANDBY;
    const uint64_t its = pages_refault_distance(ledger_pages(clusters->ledger), mate);
    return MAX(its, distance) - MIN(its, distance) <= stay(clusters) ? BOND_LEFT_TOGETHER
                                                                     : BOND_LEFT_APART;
}

// A cluster in which no page is mapped behaves unlike one that is partly in use.
static unsigned crowd_of(mates_t mapped, unsigned pages)
{
    const unsigned count = (unsigned)__builtin_popcountl(mapped);
    return (unsigned)(count > 0) + (count > pages / 16) + (count > pages / 4);
}

// Returns how many groups there are.
static unsigned examine(const struct clusters *clusters, uint64_t address, struct page faulted,
                        struct group groups[GROUPS])
{
    const uint64_t distance = page_is_on_standby(faulted)
                                  ? 0
                                  : pages_refault_distance(ledger_pages(clusters->ledger), faulted);
    const struct range adopted = ranges_around(layout_adopted(clusters->layout), address);
    const mates_t near = cluster_near(address);
    const mates_t all = counts_of(clusters)->frames >= LEAST_FRAMES_FOR_FAR ? ~(mates_t)0 : near;
    pages_warm(clusters->ledger, cluster_span(address, all));
    mates_t bonded[BONDS] = {0};
    mates_t mapped = 0;
    for (mates_t left = all & ~bit_of(address); left != 0; left &= left - 1) {
        const uint64_t other = first_of(start_of(address), left);
        const struct page mate = page_find(clusters->ledger, other);
        if (frame_is_mapped(mate.frame))
            mapped |= bit_of(other);
        else if (range_holds(adopted, other))
            bonded[bond_of(clusters, mate, distance)] |= bit_of(other);
    }

    const mates_t below = bit_of(address) - 1;
    const mates_t sides[SIDES] = {near & below, near & ~below, ~near & below, ~near & ~below};
    unsigned count = 0;
    for (enum side side = 0; side < SIDES; side++) {
        const unsigned crowd = side < FAR_BELOW ? crowd_of(mapped & near, NEAR_PAGES)
                                                : crowd_of(mapped, CLUSTER_PAGES);
        const unsigned first_kind =
            ((origin_of(clusters, faulted, distance) * CROWDS + crowd) * SIDES + side) * BONDS;
        for (enum bond bond = 0; bond < BONDS; bond++)
            if (bonded[bond] & sides[side])
                groups[count++] =
                    (struct group){bonded[bond] & sides[side], (uint8_t)(first_kind + bond)};
    }
    return count;
}

// A few lucky samples can lift a worthless kind over the bar, where it wastes a whole group at
// every fault. So a kind that is barely over is sampled each time, and one that is well over
// seldom. Returns NULL for no sample.
static const struct group *group_to_sample(const struct clusters *clusters,
                                           const struct group *groups, unsigned count,
                                           float least_odds)
{
    struct context *const context = ledger_context(clusters->ledger);
    for (const struct group *group = groups; group < groups + count; group++) {
        const float lead = clusters->odds[group->kind] - least_odds;
        if (lead > 0 && lead < weight_of(stood_for(*group)))
            return group;
    }
    const struct group *const group = &groups[context_draw(context, count)];
    const bool guessed = clusters->odds[group->kind] > least_odds;
    return !guessed || context_draw(context, WITHHOLDING_PERIOD) == 0 ? group : NULL;
}

static float odds_needed(const struct clusters *clusters, struct page faulted, bool needs_read)
{
    const bool zeros = faulted.state == PAGE_ZEROS;
    const float of_stored = needs_read ? worthwhile_odds_of_read : worthwhile_odds;
    return (zeros ? worthwhile_odds_of_zeros : of_stored) + odds_of_displaced(clusters);
}

// Returns the mates that it has asked the store for. When room runs out, those are the near ones.
static mates_t send_for(struct clusters *clusters, uint64_t address, mates_t mates)
{
    const int64_t wanted = budget_levels(clusters->budget)->wanted;
    for (mates_t left = mates; left != 0; left &= left - 1) {
        const uint64_t mate = first_of(start_of(address), left);
        if (fill_room(clusters->filler, clusters->ledger) <= wanted &&
            !(cluster_near(address) & bit_of(mate))) {
            mates &= ~bit_of(mate);
            continue;
        }
        bool ready;
        fill_prepare(clusters->ledger, page_at(mate), true, &ready);
        note_return(clusters, mate, worthwhile_odds);
    }
    return mates;
}

mates_t clusters_choose(struct clusters *clusters, uint64_t address, bool needs_read)
{
    const uint32_t period = clusters->idle_faults > LONG_PATIENCE ? LONG_IDLE_PERIOD : IDLE_PERIOD;
    if (++clusters->idle_faults > PATIENCE && clusters->idle_faults % period != 0)
        return 0;
    struct group groups[GROUPS];
    const struct page faulted = page_find(clusters->ledger, address);
    const unsigned count = examine(clusters, address, faulted, groups);
    if (count == 0)
        return 0;
    const uint64_t start = start_of(address);
    const float least_odds = odds_needed(clusters, faulted, needs_read);
    mates_t chosen = 0;
    for (unsigned i = 0; i < count; i++)
        if (clusters->odds[groups[i].kind] > least_odds)
            chosen |= claim(clusters, start, groups[i]);
    const struct group *const sampled = group_to_sample(clusters, groups, count, least_odds);
    if (sampled)
        chosen &= ~take_sample(clusters, start, *sampled, chosen & sampled->mates);
    chosen = send_for(clusters, address, chosen);
    if (chosen != 0)
        clusters->idle_faults = 0;
    return chosen;
}

// Mapping

struct range cluster_span(uint64_t address, mates_t mates)
{
    mates |= bit_of(address);
    const uint64_t pages = CLUSTER_PAGES - (unsigned)__builtin_clzl(mates);
    return (struct range){first_of(start_of(address), mates),
                          start_of(address) + pages * PAGE_BYTES};
}

// Anything may have become of a mate while the fault waited.
static bool can_map(const struct clusters *clusters, uint64_t address)
{
    const struct page page = page_find(clusters->ledger, address);
    return page.state == PAGE_STORED
               ? store_is_ready(pages_store(ledger_pages(clusters->ledger)), page.copy)
               : !frame_is_mapped(page.frame);
}

void clusters_map(struct clusters *clusters, uint64_t address, mates_t mates, bool write)
{
    struct range span = range_overlap(cluster_span(address, mates),
                                      ranges_around(layout_adopted(clusters->layout), address));
    if (mates == 0 || range_is_empty(span))
        return;
    int result = layout_clip(clusters->layout, address, &span);
    for (uint64_t next = span.start; result == 0 && next < span.end;) {
        const int64_t room = fill_room(clusters->filler, clusters->ledger) -
                             budget_levels(clusters->budget)->wanted - 1;
        struct range run = {next, next};
        while (run.end < span.end && (int64_t)pages_in(run) < room && (mates & bit_of(run.end)) &&
               can_map(clusters, run.end))
            run.end += PAGE_BYTES;
        if (!range_is_empty(run))
            fill_range(clusters->filler, clusters->layout, run,
                       (struct filling){.write = write, .guessed = true, .stray = true}, &result);
        next = run.end + PAGE_BYTES;
    }
}

struct clusters *clusters_create(struct layout *layout, struct budget *budget,
                                 struct filler *filler)
{
    struct clusters *const clusters = memory_allocate(sizeof *clusters);
    if (clusters)
        *clusters = (struct clusters){layout, layout_ledger(layout), budget, .filler = filler};
    return clusters;
}
