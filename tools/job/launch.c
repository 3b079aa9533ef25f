// The wrapper: starts the keeper and the daemon, passes signals on, and ends as the command did.
#include "tools/job/launch.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "pager/os/bounds.h"
#include "pager/os/clock.h"
#include "pager/os/file.h"
#include "pager/os/proc.h"
#include "tools/cli.h"
#include "tools/job/shared.h"
#include "tools/status/text.h"

enum { ENDING_PATIENCE_US = 10 * SECOND_US, ENDING_PAUSE_US = 500 };

int launch_refuse(const char *command, int problem)
{
    if (problem == -ENOENT)
        cli_say("%s: command not found; check its spelling and PATH, and any interpreter that it "
                "names",
                text_printable(command).text);
    else
        cli_say("%s cannot be run: %s", text_printable(command).text, strerror(-problem));
    return problem == -ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN;
}

void launch_occupy_standard_descriptors(void)
{
    int fd;
    while ((fd = open("/dev/null", O_RDWR | O_CLOEXEC)) >= 0 && fd <= STDERR_FILENO)
        continue;
    if (fd >= 0)
        close(fd);
}

static bool serves_pages(pid_t pid)
{
    int directory = proc_open(pid);
    struct proc_status status = {0};
    proc_read_status(directory, &status);
    file_close(&directory);
    return !strcmp(status.name, DAEMON_NAME) || !strcmp(status.name, GUARDIAN_NAME);
}

static void end_child(void *context, pid_t pid)
{
    (void)context;
    kill(pid, serves_pages(pid) ? SIGCONT : SIGKILL);
}

static void await_if_serving(void *found, pid_t pid)
{
    if (serves_pages(pid))
        *(bool *)found = waitpid(pid, NULL, 0) == pid;
}

// The wrapper can have other children, from before its exec. A guardian becomes its child when the
// daemon goes first.
static void await_own_processes(pid_t keeper)
{
    waitpid(keeper, NULL, 0);
    int self = proc_open(getpid());
    for (bool found = true; found;) {
        found = false;
        proc_for_each_child(self, await_if_serving, &found);
    }
    file_close(&self);
}

// Parents go first, so that none of them acts on a child's death.
void launch_end_descendants(void)
{
    int self = proc_open(getpid());
    for (const uint64_t end_us = clock_now_us() + ENDING_PATIENCE_US; clock_now_us() < end_us;) {
        proc_for_each_child(self, end_child, NULL);
        pid_t reaped;
        while ((reaped = waitpid(-1, NULL, WNOHANG | __WALL)) > 0)
            continue;
        if (reaped < 0)
            break;
        clock_sleep_us(ENDING_PAUSE_US);
    }
    file_close(&self);
}

// Job control stops the wrapper along with the command, so the shell sees the job as stopped.
static sigset_t forwarded_signals(void)
{
    const int spared[] = {SIGTSTP, SIGTTIN, SIGTTOU};
    sigset_t signals;
    sigfillset(&signals);
    for (size_t i = 0; i < LENGTH_OF(spared); i++)
        sigdelset(&signals, spared[i]);
    return signals;
}

// Returns false if the keeper went without a word.
static bool await_ending(int keeper_fd, int signal_fd, struct job_ending *ending)
{
    for (;;) {
        struct pollfd watched[] = {{.fd = keeper_fd, .events = POLLIN},
                                   {.fd = signal_fd, .events = POLLIN}};
        struct signalfd_siginfo signal;
        if (poll(watched, LENGTH_OF(watched), -1) <= 0)
            continue;
        if (watched[0].revents) {
            const ssize_t bytes = recv(keeper_fd, ending, sizeof *ending, 0);
            if (bytes >= 0 || errno != ECONNRESET) // That only says that a signal went unread.
                return bytes == sizeof *ending;
        } else if (read(signal_fd, &signal, sizeof signal) > 0 && signal.ssi_signo != SIGCHLD) {
            send(keeper_fd, &signal.ssi_signo, sizeof signal.ssi_signo,
                 MSG_NOSIGNAL | MSG_DONTWAIT);
        }
    }
}

static int end_as(int wait_status)
{
    if (!WIFSIGNALED(wait_status))
        return WEXITSTATUS(wait_status);
    const int number = WTERMSIG(wait_status);
    prctl(PR_SET_DUMPABLE, 0); // A core of the wrapper would overwrite the command's.
    signal(number, SIG_DFL);
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, number);
    raise(number);
    sigprocmask(SIG_UNBLOCK, &signals, NULL);
    return 128 + number;
}

static int start_daemon(struct job *job, pid_t keeper, int link_fd)
{
    job->setup.mode = DAEMON_UNDER_KEEPER;
    job->setup.link_fd = link_fd;
    job->setup.root_pid = keeper;
    const pid_t daemon = fork();
    if (daemon == 0)
        daemon_run(&job->setup);
    return daemon;
}

int launch_job(struct job *job, const char *shim_path, int shared_fd)
{
    struct keeper_setup keeper = {.job = job, .shim_path = shim_path};
    const sigset_t signals = forwarded_signals();
    sigprocmask(SIG_BLOCK, &signals, &keeper.signal_mask);
    sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, &keeper.child_action);
    prctl(PR_SET_CHILD_SUBREAPER, 1);
    job->setup.job_pid = getpid();

    int to_keeper[2];
    int to_daemon[2] = {shared_fd, -1};
    const int signal_fd = signalfd(-1, &signals, SFD_CLOEXEC);
    if (signal_fd < 0 || socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, to_keeper) != 0 ||
        (shared_fd < 0 && socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, to_daemon) != 0))
        return cli_fail("there are no descriptors left for the job; raise ulimit -n");
    keeper.wrapper_fd = to_keeper[1];
    keeper.daemon_fd = to_daemon[0];
    const pid_t keeper_pid = fork();
    if (keeper_pid == 0) {
        close(to_keeper[0]);
        file_close(&to_daemon[1]);
        close(signal_fd);
        keeper_run(&keeper);
    }
    if (keeper_pid > 0 && shared_fd >= 0) {
        shared_submit(shared_fd, job, keeper_pid);
    } else if (keeper_pid < 0 || start_daemon(job, keeper_pid, to_daemon[1]) < 0) {
        const int problem = errno;
        launch_end_descendants();
        return cli_fail("cannot start the job: %s; check ulimit -u", strerror(problem));
    }

    // A pipe that the command closes must close.
    file_close_others((const int[]){to_keeper[0], signal_fd, shared_fd}, 3);
    file_silence(STDIN_FILENO);
    file_silence(STDOUT_FILENO);
    struct job_ending ending;
    if (!await_ending(to_keeper[0], signal_fd, &ending)) {
        launch_end_descendants();
        return cli_fail("the pager's keeper was killed, so the job has been ended");
    }
    if (!ending.lingering)
        await_own_processes(keeper_pid);
    if (!ending.lingering && shared_fd >= 0)
        shared_await_release(shared_fd);
    return end_as(ending.wait_status);
}
