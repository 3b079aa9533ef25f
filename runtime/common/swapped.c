// Keeps the agent from moving a page that the kernel has swapped out. The agent runs it.
#include "runtime/common/swapped.h"

#include <sys/sysinfo.h>

bool swapped_is_possible(int pagemap)
{
    struct sysinfo machine;
    // NOLINTNEXTLINE(clang-analyzer-core.*): the kernel fills it.
    return pagemap >= 0 && (kernel_call(SYS_sysinfo, &machine) < 0 || machine.totalswap > 0);
}

bool swapped_put_back(int uffd, uint64_t place, uint64_t home)
{
    struct uffdio_move request = {.dst = home, .src = place, .len = PAGE_BYTES};
    return kernel_call(SYS_ioctl, uffd, UFFDIO_MOVE, &request) == 0;
}
