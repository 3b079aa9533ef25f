// Hands evicted buffers to the kernel, as sources and as destinations.
#include <dirent.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>

#include "tests/programs/paged.h"

// Each call uses a chunk of its own, of which most are evicted.
enum { CHUNK = 32 << 10 };

static void through_socket(const int ends[2], char *from, char *to)
{
    REQUIRE(send(ends[0], from, CHUNK / 2, 0) == CHUNK / 2);
    REQUIRE(recv(ends[1], to, CHUNK / 2, MSG_WAITALL) == CHUNK / 2);
    struct iovec part = {from + CHUNK / 2, CHUNK / 2};
    struct msghdr message = {.msg_iov = &part, .msg_iovlen = 1};
    REQUIRE(sendmsg(ends[0], &message, 0) == CHUNK / 2);
    part.iov_base = to + CHUNK / 2;
    REQUIRE(recvmsg(ends[1], &message, MSG_WAITALL) == CHUNK / 2);
}

static void through_file(int file, char *from, char *to)
{
    REQUIRE(pwrite(file, from, CHUNK / 2, 0) == CHUNK / 2);
    REQUIRE(pread(file, to, CHUNK / 2, 0) == CHUNK / 2);
    REQUIRE(pwritev(file, &(struct iovec){from + CHUNK / 2, CHUNK / 2}, 1, 0) == CHUNK / 2);
    REQUIRE(preadv(file, &(struct iovec){to + CHUNK / 2, CHUNK / 2}, 1, 0) == CHUNK / 2);
}

static void through_stdio(FILE *stream, const char *from, char *to)
{
    REQUIRE(fseek(stream, 0, SEEK_SET) == 0 && fwrite(from, CHUNK, 1, stream) == 1);
    REQUIRE(fseek(stream, 0, SEEK_SET) == 0 && fread(to, CHUNK, 1, stream) == 1);
}

static void ask_about_files(char *at)
{
    REQUIRE(stat("/", (struct stat *)at) == 0 && S_ISDIR(((struct stat *)at)->st_mode));
    REQUIRE(getcwd(at + 2 * PAGE, PAGE) && at[2 * PAGE] == '/');
    const int root = open("/", O_RDONLY | O_DIRECTORY);
    REQUIRE(getdents64(root, at + 4 * PAGE, PAGE) > 0 && close(root) == 0);
}

int main(void)
{
    const size_t bytes = BIG / 2;
    char *const from = map_filled(bytes, 1);
    char *const to = map_filled(bytes, 2);
    const int file = scratch_file(0);
    FILE *const stream = fdopen(scratch_file(0), "w+");
    int ends[2];
    REQUIRE(stream && socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);

    for (size_t at = 0; at < bytes; at += CHUNK) {
        if (at / CHUNK % 3 == 0)
            through_socket(ends, from + at, to + at);
        else if (at / CHUNK % 3 == 1)
            through_file(file, from + at, to + at);
        else
            through_stdio(stream, from + at, to + at);
    }
    for (size_t at = 0; at < bytes; at += MIB)
        ask_about_files(from + at);

    // One call each way on a buffer larger than the limit.
    REQUIRE(write(file, to, bytes) == (ssize_t)bytes && lseek(file, 0, SEEK_SET) == 0);
    REQUIRE(read(file, from, bytes) == (ssize_t)bytes);
    verify(from, bytes, 1);
}
