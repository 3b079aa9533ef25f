// Accepts connections, and decides what each may do.
//
// The socket is abstract, so it leaves no file and is in reach after chroot. Anyone can connect to
// such a socket: the peer's credentials are the only check.
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "pager/daemon/internal.h"
#include "pager/daemon/process.h"
#include "pager/os/file.h"
#include "pager/os/proc.h"

enum { MOST_ONLOOKERS = 64, ACCEPTS_A_TURN = 16 };

static unsigned rights_of(struct daemon *daemon, const struct ucred *peer)
{
    const bool owner = peer->uid == 0 || peer->uid == daemon->setup.owner;
    const bool member = peer->pid > 0 && census_admits(daemon->census, peer->pid, false);
    return (owner ? RIGHT_LOOK | RIGHT_CONTROL : 0U) | (member ? RIGHT_LOOK | RIGHT_MEMBER : 0U);
}

static void welcome(struct daemon *daemon, int fd)
{
    struct ucred peer;
    socklen_t length = sizeof peer;
    const bool known = getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &length) == 0;
    const pid_t caller = known ? peer.pid : 0;
    peer.pid = known ? process_behind(peer.pid) : 0;
    const unsigned rights = known ? rights_of(daemon, &peer) : 0;
    // A forked child cannot go on if its agent is turned away by mistake.
    const int problem = peer.pid < 0 ? peer.pid : census_problem(daemon->census);
    if (problem < 0)
        daemon_fail(daemon, LOST_SIGHT, strerror(-problem));
    const struct client unwelcome = {.fd = fd};
    if (rights == 0) {
        client_send_text(&unwelcome, WIRE_REPLY, -EACCES,
                         "the job belongs to another user; ask as its owner, or as root");
        close(fd);
    } else if (!(rights & RIGHT_MEMBER) && daemon->onlooker_count >= MOST_ONLOOKERS) {
        client_send_text(&unwelcome, WIRE_REPLY, -EUSERS,
                         "the job has 64 onlookers already, which is the most; close one");
        close(fd);
    } else {
        struct client *const client = message_listen(daemon, fd, peer.pid, rights);
        if (!client && (rights & RIGHT_MEMBER))
            daemon_fail(daemon,
                        "the pager has run out of memory; lower --limit, or raise ulimit -v");
        if (client && (rights & RIGHT_MEMBER) && caller != peer.pid)
            client->agent_pidfd = (int)kernel_call(SYS_pidfd_open, caller);
    }
}

static void on_connection(uv_poll_t *poll, int status, int events)
{
    (void)status;
    (void)events;
    const struct listener *const listener = (struct listener *)poll;
    for (unsigned i = 0; i < ACCEPTS_A_TURN; i++) {
        const int fd = accept4(listener->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd < 0 && (errno == EMFILE || errno == ENFILE))
            daemon_fail(listener->daemon, OUT_OF_DESCRIPTORS);
        if (fd < 0)
            return;
        welcome(listener->daemon, fd);
    }
}

static int open_socket(void)
{
    return (int)kernel_call(SYS_socket, AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC);
}

// A listener whose `fd` is -1 stands for a namespace that cannot be entered.
static int add(struct daemon *daemon, int fd, uint64_t network)
{
    struct sockaddr_un address;
    const socklen_t length = packet_address(&address, daemon->name);
    int result = fd < 0 ? fd : (int)kernel_call(SYS_bind, fd, &address, length);
    if (result == 0)
        result = (int)kernel_call(SYS_listen, fd, SOMAXCONN);
    struct listener *const listener = memory_allocate(sizeof *listener);
    if (!listener)
        result = -ENOMEM;
    if (result == 0)
        result = uv_poll_init(&daemon->loop, &listener->poll, fd);
    if (result == 0)
        uv_poll_start(&listener->poll, UV_READABLE, on_connection);
    else
        file_close(&fd);
    if (!listener)
        return result;
    listener->daemon = daemon;
    listener->fd = fd;
    listener->network = network;
    listener->next = daemon->listeners;
    daemon->listeners = listener;
    return result;
}

int listener_open(struct daemon *daemon)
{
    struct stat network = {0};
    stat("/proc/self/ns/net", &network);
    return add(daemon, open_socket(), network.st_ino);
}

// A thread of its own goes there, since the way back may need a privilege that the way in does not.
static void *open_socket_in_namespace(void *descriptor)
{
    int *const fd = descriptor;
    *fd = setns(*fd, CLONE_NEWNET) == 0 ? open_socket() : -EPERM;
    return NULL;
}

static void follow(void *context, int directory, uint64_t network)
{
    struct daemon *const daemon = context;
    for (struct listener *listener = daemon->listeners; listener; listener = listener->next) {
        if (listener->network == network) {
            listener->needed = true;
            return;
        }
    }
    int namespace = proc_open_file(directory, "ns/net", O_RDONLY);
    int fd = namespace;
    pthread_t thread;
    if (namespace >= 0 && pthread_create(&thread, NULL, open_socket_in_namespace, &fd) == 0) {
        pthread_join(thread, NULL);
        if (add(daemon, fd, network) != -ENOMEM)
            daemon->listeners->needed = true;
    }
    file_close(&namespace);
}

static void free_listener(uv_handle_t *handle)
{
    free(handle);
}

static void close_listener(struct listener **link)
{
    struct listener *const listener = *link;
    *link = listener->next;
    if (listener->fd < 0) {
        free(listener);
        return;
    }
    uv_close((uv_handle_t *)&listener->poll, free_listener);
    close(listener->fd);
}

void listener_follow_namespaces(struct daemon *daemon)
{
    census_for_each_agentless(daemon->census, follow, daemon);
    // The last is the daemon's own.
    for (struct listener **link = &daemon->listeners; *link && (*link)->next;) {
        if (!(*link)->needed) {
            close_listener(link);
            continue;
        }
        (*link)->needed = false;
        link = &(*link)->next;
    }
}

void listener_close_all(struct daemon *daemon)
{
    while (daemon->listeners)
        close_listener(&daemon->listeners);
}
