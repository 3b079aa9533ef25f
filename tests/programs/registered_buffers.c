// Registers an evicted buffer with io_uring. The kernel keeps those very pages, so they must not
// be replaced.
#include <liburing.h>

#include "tests/programs/paged.h"

enum { BYTES = 2 * MIB };

static void transfer(struct io_uring *ring, int operation, int file, char *buffer)
{
    io_uring_prep_rw(operation, io_uring_get_sqe(ring), file, buffer, BYTES, 0);
    struct io_uring_cqe *completion;
    REQUIRE(io_uring_submit(ring) == 1 && io_uring_wait_cqe(ring, &completion) == 0);
    REQUIRE(completion->res == BYTES);
    io_uring_cqe_seen(ring, completion);
}

int main(void)
{
    struct io_uring ring;
    errno = -io_uring_queue_init(4, &ring, 0);
    skip_unless(errno == 0, "io_uring");
    char *const buffer = map_filled(BIG, 1);
    errno = -io_uring_register_buffers(&ring, &(struct iovec){buffer, BYTES}, 1);
    skip_unless(errno == 0, "registered buffers");
    const int file = scratch_file(0);

    for (uint64_t seed = 2; seed < 4; seed++) {
        press();
        fill(buffer, BYTES, seed);
        transfer(&ring, IORING_OP_WRITE_FIXED, file, buffer);
        fill(buffer, BYTES, 9);
        press();
        transfer(&ring, IORING_OP_READ_FIXED, file, buffer);
        verify(buffer, BYTES, seed);
    }
    // Unpinned, the pages may leave, with bytes that no write fault announced.
    REQUIRE(io_uring_unregister_buffers(&ring) == 0);
    verify_part(buffer, BYTES, BIG - BYTES, 1);
    verify(buffer, BYTES, 3);
}
