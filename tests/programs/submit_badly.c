// Sends the shared daemon at argv[1] submissions that are well framed but wrong, each with a swap
// file in argv[2], and prints its answers.
#include "pager/broker/submission.h"
#undef MIB // The next header has its own.
#include "tests/programs/paged.h"

static void submit(const char *path, struct submission submission, int swap_fd)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
    const int fd = socket(AF_UNIX, SOCK_SEQPACKET, 0);
    REQUIRE(connect(fd, (struct sockaddr *)&address, sizeof address) == 0);
    REQUIRE(packet_receive(fd, &(struct packet){0}) == 0);
    struct packet packet = {{.kind = WIRE_SUBMIT}, &submission, sizeof submission, 1, {swap_fd}};
    REQUIRE(packet_send(fd, &packet) == 0);
    char sentence[WIRE_TEXT_BYTES] = "";
    packet = (struct packet){.payload = sentence, .payload_bytes = sizeof sentence - 1};
    REQUIRE(packet_receive(fd, &packet) == 0);
    say(packet.message.kind == WIRE_READY ? "accepted" : sentence);
    close(fd);
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 3);
    const int swap_fd = open(argv[2], O_TMPFILE | O_RDWR, 0600);
    int ends[2];
    REQUIRE(swap_fd >= 0 && pipe(ends) == 0);
    const pid_t keeper = checked_fork();
    if (keeper == 0)
        return pause();
    const struct submission good = {.settings = {.limit_bytes = 16 * MIB,
                                                 .swap_max_bytes = GIB,
                                                 .page_bytes = PAGE,
                                                 .policy = "clock",
                                                 .tracker = "uffd",
                                                 .mechanism = MECHANISM_KERNEL},
                                    .files = 1U << FILE_SWAP,
                                    .keeper_pid = keeper};
    struct submission bad[] = {good, good, good, good, good};
    bad[0].keeper_pid = 1;
    bad[1].keeper_pid = -1;
    bad[2].files = UINT32_MAX;
    memset(bad[3].settings.policy, 'x', sizeof bad[3].settings.policy);
    bad[4].settings.scope.frames_only =
        true; // A region could have a limit below every job's floor.
    bad[4].settings.limit_bytes = 2 * PAGE;
    for (size_t i = 0; i < sizeof bad / sizeof *bad; i++)
        submit(argv[1], bad[i], swap_fd);
    submit(argv[1], good, ends[0]);
    submit(argv[1], good, swap_fd);
    kill(keeper, SIGKILL);
}
