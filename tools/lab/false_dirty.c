// One M bit for a large page makes a small change a large write.
#include "pager/os/bounds.h"
#include "pager/os/size.h"
#include "pager/policy/model.h"
#include "tools/lab/trial.h"
#include "wire.h"

enum { PAGES = 4, CHANGED_BYTES = sizeof(uint64_t) };

static double amplification(struct lab *lab, uint32_t page_bytes, bool subpage)
{
    struct trial trial =
        trial_begin(lab, (struct setup){.policy = "clock",
                                        .frames = 2,
                                        .pages = PAGES,
                                        .page_bytes = page_bytes,
                                        .options = {subpage ? "--subpage=on" : "--subpage=off"}});
    trial_fill(&trial);
    const uint64_t filled_bytes = trial_tally(&trial).bytes_written;
    for (uint32_t page = 0; page < PAGES; page++)
        trial_touch(&trial, page, true);
    trial_evict_all(&trial);
    const uint64_t bytes = trial_tally(&trial).bytes_written - filled_bytes;
    for (uint32_t page = 0; page < PAGES; page++)
        trial_touch(&trial, page, false);
    trial_end(&trial);
    return (double)bytes / (PAGES * CHANGED_BYTES);
}

static bool run(struct lab *lab)
{
    static const uint32_t sizes[] = {4 * KIB, 16 * KIB, 64 * KIB, 256 * KIB, 2 * MIB};
    json_t *const tables[] = {
        lab_table(lab, "whole_page", "Bytes written for a byte changed, whole pages", CELL_COUNT,
                  "the amplification model"),
        lab_table(lab, "subpage", "The same, changed blocks only", CELL_COUNT,
                  "the amplification model"),
    };
    bool holds = true;
    for (size_t i = 0; i < LENGTH_OF(sizes); i++)
        for (size_t subpage = 0; subpage <= 1; subpage++) {
            const double predicted =
                model_amplification(subpage ? PAGE_BYTES : sizes[i], CHANGED_BYTES);
            const double measured = amplification(lab, sizes[i], subpage);
            lab_row(tables[subpage], size_format(sizes[i]).text, predicted, measured);
            holds = holds && measured == predicted;
        }
    return holds;
}

const struct experiment experiment_false_dirty = {
    .name = "false-dirty",
    .summary = "write amplification from 4K to 2M pages",
    .setup = "Four stored pages are brought back, eight bytes of each are changed, and they are "
             "evicted again.",
    .claim =
        "Writing whole pages, the waste grows with the page. Writing only changed 4 KiB blocks, "
        "it stays at 512 times.",
    .run = run,
};
