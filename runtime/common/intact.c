// Checks the daemon's word against the kernel's. The agent runs it.
#include "runtime/common/intact.h"

#include <fcntl.h>

#include "runtime/common/pagemap.h"

enum { LEAST_PAGES = 8 }; // Fewer are copied in the time that it takes to look.

int intact_open(void)
{
    return (int)kernel_call(SYS_open, "/sys/kernel/mm/ksm/full_scans", O_RDONLY | O_CLOEXEC);
}

bool intact_find(const struct agent *agent, bool intact[ORDER_PAGES])
{
    const struct channel *const channel = agent->channel;
    bool looked = false;
    for (uint32_t i = 0; i < channel->run_count; intact += channel->runs[i++].pages) {
        const struct order_run *const run = &channel->runs[i];
        const bool worth_a_look = run->intact && run->pages >= LEAST_PAGES;
        if (worth_a_look)
            pagemap_find(agent->pagemap, run, PAGEMAP_WRITE_PROTECTED, intact);
        for (uint32_t page = 0; !worth_a_look && page < run->pages; page++)
            intact[page] = false;
        looked |= worth_a_look;
    }
    return looked;
}

// KSM merges a page only if it finds it as it was on the scan before.
static bool may_have_merged(const struct agent *agent)
{
    char digit = 0;
    return kernel_call(SYS_pread64, agent->ksm_scans, &digit, 1, 0) != 1 || digit != '0';
}

void intact_vouch(const struct agent *agent, const bool intact[ORDER_PAGES], uint32_t count)
{
    if (may_have_merged(agent))
        return;
    uint8_t *const outcomes = agent->channel->outcomes;
    for (uint32_t index = 0; index < count; index++)
        if (intact[index] && outcomes[index] == OUTCOME_DONE)
            outcomes[index] = OUTCOME_INTACT;
}
