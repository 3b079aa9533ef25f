// Lends evicted pages to a pipe with vmsplice, and reads them back much later.
#include <sys/uio.h>

#include "tests/programs/paged.h"

int main(void)
{
    enum { BYTES = 16 * PAGE };
    char *const memory = map_filled(BIG, 1);
    int ends[2];
    REQUIRE(pipe(ends) == 0);
    REQUIRE(vmsplice(ends[1], &(struct iovec){memory, BYTES}, 1, 0) == BYTES);
    press();
    char *const copy = map(BYTES);
    REQUIRE(read(ends[0], copy, BYTES) == BYTES);
    verify(copy, BYTES, 1);
    verify(memory, BIG, 1);
}
