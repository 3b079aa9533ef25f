// Reads and writes a child's evicted memory with process_vm_readv and process_vm_writev.
#include <sys/uio.h>

#include "tests/programs/paged.h"

int main(void)
{
    char *const memory = map_filled(BIG, 1);
    int go[2];
    REQUIRE(pipe(go) == 0);
    const pid_t child = checked_fork();
    if (child == 0) {
        char byte;
        REQUIRE(close(go[1]) == 0 && read(go[0], &byte, 1) == 1);
        verify(memory, BIG, 2);
        _exit(0);
    }
    for (size_t at = 0; at < BIG; at += MIB) {
        const struct iovec piece = {memory + at, MIB};
        fill_part(memory, at, MIB, 3);
        skip_unless(process_vm_readv(child, &piece, 1, &piece, 1, 0) == MIB, "process_vm_readv");
        verify_part(memory, at, MIB, 1);
        fill_part(memory, at, MIB, 2);
        REQUIRE(process_vm_writev(child, &piece, 1, &piece, 1, 0) == MIB);
    }
    REQUIRE(write(go[1], "", 1) == 1);
    await_success(child);
}
