// A hostile client: any bytes on the daemon's socket, and any bytes in the channel.
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "attachment.h"
#include "pager/daemon/internal.h"
#include "pager/engine/port/uffd_port.h"
#include "pager/os/bounds.h"
#include "pager/os/file.h"
#include "pager/os/table.h"
#include "pager/os/uffd.h"

enum { SCRATCH_PAGES = 32, SCRATCH_BYTES = SCRATCH_PAGES * PAGE_BYTES, FRAMES = 8 };
enum step { SEND_BYTES, SEND_MESSAGE, ATTACH, FINISH_ORDER, SCRIBBLE, STEP_COUNT };

struct session {
    const uint8_t *data;
    size_t size;
    struct daemon daemon;
    struct client *client;
    int fd;
    uint8_t *scratch; // The only memory that the engine is let at.
};

static void take(struct session *session, void *to, size_t bytes)
{
    const size_t available = MIN(bytes, session->size);
    memset(to, 0, bytes);
    memcpy(to, session->data, available);
    session->data += available;
    session->size -= available;
}

static uint8_t take_byte(struct session *session)
{
    uint8_t byte;
    take(session, &byte, 1);
    return byte;
}

static void connect_client(struct session *session)
{
    int pair[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK, 0, pair) != 0)
        abort();
    file_close(&session->fd);
    session->fd = pair[0];
    session->client =
        client_add(&session->daemon, pair[1], getpid(), RIGHT_LOOK | RIGHT_CONTROL | RIGHT_MEMBER);
}

// Has the daemon take what was sent, and throws its replies away.
static void deliver(struct session *session)
{
    _Alignas(uint64_t) char payload[WIRE_TEXT_BYTES] = "";
    struct packet packet = {.payload = payload, .payload_bytes = sizeof payload - 1};
    const int result = packet_receive(session->client->fd, &packet);
    if (result == 0 && packet.message.kind >= WIRE_KEEP && packet.message.address < TABLE_END) {
        const uint64_t offset = packet.message.address % SCRATCH_BYTES;
        packet.message.address = (uintptr_t)session->scratch + offset;
        packet.message.bytes %= SCRATCH_BYTES - offset + 1;
    }
    const bool stays = result == 0 && message_handle(session->client, &packet);
    packet_close_descriptors(&packet);
    for (packet = (struct packet){0}; packet_receive(session->fd, &packet) == 0;)
        packet_close_descriptors(&packet);
    if (!stays) {
        client_drop(session->client);
        connect_client(session);
    }
}

static void attach(struct session *session)
{
    struct wire_attachment attachment;
    take(session, &attachment, offsetof(struct wire_attachment, descriptors));
    struct packet packet = {.message.kind = WIRE_ATTACH};
    attachment_clear(&attachment);
    attachment.descriptors[ATTACHED_USERFAULTFD] =
        take_byte(session) ? dup(session->fd) : uffd_create(true);
    attachment_pack(&attachment, &packet);
    packet_send(session->fd, &packet);
    packet_close_descriptors(&packet);
}

static void take_step(struct session *session)
{
    const struct space *const space = engine_space_of(session->daemon.engine, getpid());
    struct channel *const channel =
        space ? ((struct channel_link *)space_port(space)->link)->channel : NULL;
    const enum step step = take_byte(session) % STEP_COUNT;
    uint8_t bytes[UINT8_MAX];
    struct packet packet = {0};
    if (step == SEND_BYTES) {
        const size_t length = take_byte(session);
        take(session, bytes, length);
        send(session->fd, bytes, length, 0);
    } else if (step == SEND_MESSAGE) {
        take(session, &packet.message, sizeof packet.message);
        packet.message.kind %= WIRE_KIND_END + 1;
        packet_send(session->fd, &packet);
    } else if (step == ATTACH) {
        attach(session);
    } else if (step == FINISH_ORDER && channel) {
        take(session, channel->outcomes, SCRATCH_PAGES);
        take(session, channel->transfer, sizeof(uint64_t));
        channel->order_state = ORDER_DONE;
    } else if (channel) {
        take(session, (uint8_t *)channel + take_byte(session), sizeof(uint32_t));
    }
    if (step <= ATTACH)
        deliver(session);
}

static void start(struct session *session)
{
    struct daemon *const daemon = &session->daemon;
    daemon->setup = (struct daemon_setup){.link_fd = -1, .root_pid = getppid()};
    daemon->setup.settings = (struct settings){
        .limit_bytes = (uint64_t)FRAMES * PAGE_BYTES,
        .swap_max_bytes = MIB,
        .page_bytes = PAGE_BYTES,
        .policy = "esc",
        .tracker = "uffd",
        .mechanism = MECHANISM_KERNEL,
        .io = IO_THREADS,
        .subpage = true,
        .scope = {.frames_only = true, .one_mapping = true, .library_calls = true}};
    daemon->setup.swap_fd = memfd_create("swap", 0);
    char problem[WIRE_TEXT_BYTES];
    const struct swap_file_config file = {
        .fd = daemon->setup.swap_fd, .most_bytes = MIB, .io = IO_THREADS};
    const struct store_config store = {.backing = swap_file_create(&file, problem)};
    if (!store.backing)
        abort();
    daemon->engine = engine_create(&daemon->setup.settings, &store, &(struct observer){0}, problem);
    session->scratch =
        mmap(NULL, SCRATCH_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (!daemon->engine || session->scratch == MAP_FAILED || uv_loop_init(&daemon->loop) != 0)
        abort();
    connect_client(session);
}

static void stop(struct session *session)
{
    struct daemon *const daemon = &session->daemon;
    client_drop(session->client);
    uv_run(&daemon->loop, UV_RUN_DEFAULT);
    uv_loop_close(&daemon->loop);
    engine_destroy(daemon->engine);
    close(daemon->setup.swap_fd);
    close(session->fd);
    munmap(session->scratch, SCRATCH_BYTES);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct session session = {.data = data, .size = size, .fd = -1};
    start(&session);
    while (session.size > 0 && !engine_failure(session.daemon.engine)) {
        take_step(&session);
        engine_work(session.daemon.engine);
        if (!engine_failure(session.daemon.engine) && engine_check(session.daemon.engine))
            abort();
    }
    stop(&session);
    return 0;
}
