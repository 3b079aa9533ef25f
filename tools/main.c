// The `upager` command: hands over to a subcommand.
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "pager/store/redis/address.h"
#include "tools/cli.h"
#include "wire.h"

// The shim looks for this, and stays out of the pager's own processes.
const char upager_is_the_pager = 1;

static const struct command {
    const char *name;
    const char *summary;
    int (*run)(int argc, char **argv);
} commands[] = {
#define COMMAND(name, summary) {#name, summary, command_##name},
#include "tools/commands.def"
#undef COMMAND
    {NULL, NULL, NULL},
};

static void print_usage(FILE *stream)
{
    fputs("Usage: upager COMMAND [ARGUMENTS]\n"
          "Run programs inside a memory limit, with the rest in a private swap file.\n\n"
          "    upager run --limit 256M -- python3 big_job.py\n\nCommands:\n",
          stream);
    for (const struct command *command = commands; command->name; command++)
        if (command->summary)
            fprintf(stream, "  %-8s %s\n", command->name, command->summary);
    fputs("\n`upager COMMAND --help` describes one; `upager --version` prints the version.\n",
          stream);
}

static bool takes_job_options(const struct command *command)
{
    return command->run == command_run || command->run == command_doctor ||
           command->run == command_serve;
}

static int dispatch(int argc, char **argv)
{
    const char *const name = argv[0];
    if (!strcmp(name, "--help") || !strcmp(name, "-h") || !strcmp(name, "help")) {
        print_usage(stdout);
        return 0;
    }
    if (!strcmp(name, "--version") || !strcmp(name, "-V")) {
        puts("upager " UPAGER_VERSION);
        return 0;
    }
    const struct command *command = commands;
    while (command->name && strcmp(name, command->name) != 0)
        command++;
    for (int i = 0; i < argc && !takes_job_options(command); i++)
        if (redis_text_holds_url(argv[i]))
            return cli_fail("a server's URL goes only after `upager run` or `upager doctor`");
    return command->name ? command->run(argc, argv)
                         : cli_fail("there is no command '%s'; `upager --help` lists them", name);
}

int main(int argc, char **argv)
{
    if (argc < 2) {
        cli_say("a command is missing");
        print_usage(stderr);
        return EXIT_PAGER_FAILED;
    }
    const int status = dispatch(argc - 1, argv + 1);
    if (fflush(stdout) != 0 || ferror(stdout))
        return cli_fail("cannot write the output: %s", strerror(errno));
    return status;
}
