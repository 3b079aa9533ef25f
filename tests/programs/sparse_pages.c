// Uses one page in every 2 MiB, so that tables, the kernel's and the pager's, outweigh the data.
// Usage: sparse_pages SPAN_MIB
#include "tests/programs/paged.h"

#define TABLE_SPAN (2 * MIB)

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    const size_t span = strtoul(argv[1], NULL, 10) * MIB;
    char *const memory = map_with(span, PROT_READ | PROT_WRITE, PRIVATE | MAP_NORESERVE);
    REQUIRE(madvise(memory, span, MADV_NOHUGEPAGE) == 0 || errno == EINVAL);
    for (size_t offset = 0; offset < span; offset += TABLE_SPAN)
        fill_part(memory, offset, PAGE, 1);
    for (size_t offset = 0; offset < span; offset += TABLE_SPAN)
        verify_part(memory, offset, PAGE, 1);
}
