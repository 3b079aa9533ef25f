// M is only a hint: a tracker that misses writes costs surprises, never data.
#include <math.h>

#include "tools/lab/trial.h"

enum { FRAMES = 32, PAGES = 400, MOST_DEVIATIONS = 5 };

static bool run(struct lab *lab)
{
    json_t *const surprises = lab_table(lab, "surprise_writebacks", "Surprise write-backs",
                                        CELL_COUNT, "the share of writes missed");
    json_t *const intact = lab_table(lab, "intact_pages", "Pages read back as written", CELL_COUNT,
                                     "the pager's guarantee");
    bool holds = true;
    for (unsigned percent = 0; percent <= 100; percent += 25) {
        const struct label option = label("--miss-writes=%u", percent);
        struct trial trial = trial_begin(lab, (struct setup){.policy = "esc-textbook",
                                                             .frames = FRAMES,
                                                             .pages = PAGES,
                                                             .options = {option.text}});
        trial_fill(&trial);
        const uint64_t before = trial_stats(&trial).surprise_writebacks;
        for (uint32_t page = 0; page < PAGES; page++) {
            trial_touch(&trial, page, false);
            trial_touch(&trial, page, true);
        }
        trial_evict_all(&trial);
        const double measured = (double)(trial_stats(&trial).surprise_writebacks - before);
        for (uint32_t page = 0; page < PAGES; page++)
            trial_touch(&trial, page, false);
        const struct label name = label("%u%% missed", percent);
        const double share = percent / 100.0;
        lab_row(surprises, name.text, PAGES * share, measured);
        lab_row(intact, name.text, PAGES, PAGES - (double)trial.wrong_reads);
        holds = holds && fabs(measured - PAGES * share) <=
                             MOST_DEVIATIONS * sqrt(PAGES * share * (1 - share));
        trial_end(&trial);
    }
    return holds;
}

const struct experiment experiment_mislabel = {
    .name = "mislabel",
    .summary = "a tracker that misses writes",
    .setup = "400 stored pages are each read and then changed, in 32 frames, while the tracker "
             "drops a random share of the writes that it sees. A victim with M clear is hashed "
             "before it is dropped.",
    .claim = "Each missed write becomes a surprise write-back, and no data is lost.",
    .run = run,
};
