// The options of `upager run`.
#include "tools/job/options.h"

#include <ctype.h>
#include <stdlib.h>

#include "pager/os/bounds.h"
#include "pager/os/problem.h"
#include "pager/policy/policy.h"
#include "pager/record/recorder.h"
#include "tools/cli.h"

struct option;

// Stores the value in `field`. Returns NULL, or a phrase on what is wrong with it.
typedef const char *option_reader(const struct option *option, const char *text, void *field);

struct option {
    const char *name;
    const char *value; // What the help calls it: for a choice, the choices. NULL for a flag.
    option_reader *read;
    size_t offset;
    const char *preset;
    const char *help;
    uint64_t bound; // A size's least, a number's most, or a text's room.
    double least;   // A number's.
    char letter;
};

static const char *read_size(const struct option *option, const char *text, void *field)
{
    const char *const problem = size_parse(text, field);
    return problem || *(uint64_t *)field >= option->bound ? problem : "is too small";
}

static const char *read_path(const struct option *option, const char *text, void *field)
{
    (void)option;
    *(const char **)field = text;
    if (text[0] == '-' && text[1])
        return "looks like an option";
    return *text ? NULL : "is empty";
}

// The text is an argument or a variable, where ps and the command would see the password.
static const char *read_url(const struct option *option, const char *text, void *field)
{
    (void)option;
    return redis_address_take((char *)text, field);
}

static const char *read_name(const struct option *option, const char *text, void *field)
{
    return (uint64_t)snprintf(field, option->bound, "%s", text) < option->bound ? NULL
                                                                                : "is too long";
}

// The value is the choice's place in the list.
static const char *read_choice(const struct option *option, const char *text, void *field)
{
    uint32_t index = 0;
    for (const char *choice = option->value; *choice; index++) {
        const size_t length = strcspn(choice, "|");
        if (strlen(text) == length && !strncasecmp(choice, text, length)) {
            *(uint32_t *)field = index;
            return NULL;
        }
        choice += length + (choice[length] != '\0');
    }
    return "is not a choice";
}

static const char *read_switch(const struct option *option, const char *text, void *field)
{
    (void)option;
    bool on;
    if (!cli_read_switch(text, &on))
        return "is not a choice";
    *(uint32_t *)field = on;
    return NULL;
}

static const char *read_number_to(char end, uint64_t most, const char **text, uint32_t *number)
{
    char *rest;
    const unsigned long long value = strtoull(*text, &rest, 10);
    if (!isdigit((unsigned char)**text) || *rest != end)
        return "is not in whole numbers";
    *text = rest + 1;
    *number = (uint32_t)value;
    return value > most ? "is too large" : NULL;
}

static const char *read_number(const struct option *option, const char *text, void *field)
{
    return read_number_to('\0', option->bound, &text, field);
}

static const char *read_pair(const struct option *option, const char *text, void *field)
{
    const char *const problem = read_number_to(',', option->bound, &text, field);
    return problem ? problem : read_number(option, text, (uint32_t *)field + 1);
}

static const char *read_seconds(const struct option *option, const char *text, void *field)
{
    char *rest;
    const double seconds = strtod(text, &rest);
    if (rest == text || (*rest && strcmp(rest, "s") != 0) || !(seconds >= 0))
        return "is not a number of seconds";
    if (seconds > (double)option->bound)
        return "is too large";
    if (seconds < option->least)
        return "is too short";
    *(uint32_t *)field = (uint32_t)(seconds * 1000);
    return NULL;
}

#define OPTION(field) offsetof(struct job_options, field)
#define SETTING(field) OPTION(settings.field)
enum { MOST_FRAMES = 1 << 22, MOST_SECONDS = 1000000, MOST_DEVICE_US = 1000000 };

// A row with no name is a heading.
static const struct option table[] = {
    {"limit", "SIZE", read_size, SETTING(limit_bytes), .letter = 'l', .bound = LEAST_LIMIT_BYTES,
     .help = "Memory for the whole process tree and the pager [75% of what is available]"},
    {"swap-dir", "DIR", read_path, OPTION(swap_dir),
     .help = "Where the swap file lives [$TMPDIR if it is on a disk, else /var/tmp]"},
    {"swap-max", "SIZE", read_size, SETTING(swap_max_bytes),
     .help = "Most that swap may hold; with 0, pages stay in memory, compressed [the free space]"},
    {"encrypt", "on|off", read_switch, SETTING(encrypt), "off",
     .help = "Encrypt the swap file; a server's pages always are"},
    {"mechanism", "auto|kernel|user|protect", read_choice, SETTING(mechanism), "auto",
     .help = "How faults are caught; auto takes the first that works here"},
    {"socket", "PATH", read_path, OPTION(socket_path),
     .help = "Use this shared daemon [without privilege, the default one if it runs]"},
    {"quiet", NULL, read_switch, OPTION(quiet), .letter = 'q', .help = "Print no summary"},
    {"help", NULL, read_switch, OPTION(help), .letter = 'h', .help = "Print this help"},

    {.help = "Far memory"},
    {"swap-url", "URL", read_url, OPTION(swap_server),
     .help = "Swap to Redis or Valkey: redis://[USER:PASSWORD@]HOST[:PORT][/DB] or unix:///PATH"},
    {"swap-password-file", "FILE", read_path, OPTION(password_path),
     .help = "Its password, or user and password on two lines [UPAGER_SWAP_USER, _PASSWORD]"},
    {"swap-timeout", "SECONDS", read_seconds, SETTING(swap_timeout_ms), "30",
     "How long to wait for a server that is out of reach", .bound = MOST_SECONDS, .least = 0.1},

    {.help = "Watching"},
    {"stats", "FILE", read_path, OPTION(stats_path),
     .help = "Write the final statistics as JSON; - is standard output"},
    {"record", "FILE", read_path, OPTION(record_path),
     .help = "Record the run for `upager report`"},
    {"record-max", "SIZE", read_size, OPTION(record_max_bytes), "128M",
     "Most that the recording may take", .bound = RECORDER_LEAST_BYTES},
    {"stacks", NULL, read_switch, OPTION(stacks), .help = "Record call stacks of faults too"},

    {.help = "Paging"},
    {"policy", "NAME[:KEY=VALUE...]", read_name, SETTING(policy), POLICY_DEFAULT,
     "How victims are chosen; `upager sim --help` lists the policies", .bound = POLICY_SPEC_BYTES},
    {"track", "auto|uffd|uffd-async|mprotect|soft-dirty|mprotect+soft-dirty", read_name,
     SETTING(tracker), "auto", "Where the R and M bits come from", .bound = WIRE_NAME_BYTES},
    {"page-size", "SIZE", read_size, SETTING(page_bytes), "4K", "The paging unit, up to 2M",
     .bound = PAGE_BYTES},
    {"subpage", "on|off", read_switch, SETTING(subpage), "on",
     .help = "Write back only the changed 4K blocks of a unit"},
    {"prefetch", "on|off", read_switch, SETTING(prefetch), "on", .help = "Run ahead of streams"},
    {"compress", "auto|none|lz4|zstd", read_choice, SETTING(compression), "auto",
     .help = "Compress evicted pages; auto is LZ4"},
    {"io", "auto|uring|threads", read_choice, SETTING(io), "auto", .help = "How pages are read"},

    {.help = "Cleaning"},
    {"cleaner", "on|off", read_switch, SETTING(cleaner), "on",
     .help = "Write dirty pages and free frames ahead of need"},
    {"clean-age", "SECONDS", read_seconds, SETTING(clean_age_ms), "30",
     "Clean a page in use once it has been dirty this long", .bound = MOST_SECONDS},
    {"clean-lead", "FRAMES", read_number, SETTING(clean_lead_frames), .bound = MOST_FRAMES,
     .help = "How far the cleaning hand leads [follows the rate of paging]"},
    {"low-water", "FRAMES", read_number, SETTING(low_water_frames), .bound = MOST_FRAMES,
     .help = "Reclaim starts below this many free frames [likewise]"},
    {"high-water", "FRAMES", read_number, SETTING(high_water_frames), .bound = MOST_FRAMES,
     .help = "And stops at this many [likewise]"},

    {.help = "Experiments"},
    {"emulate-device", "READ_US,WRITE_US", read_pair, SETTING(emulated_us), .bound = MOST_DEVICE_US,
     .help = "Make each read and each write take at least this long"},
    {"miss-references", "PERCENT", read_number, SETTING(missed_references_percent), .bound = 100,
     .help = "Have the tracker miss this share of references"},
    {"miss-writes", "PERCENT", read_number, SETTING(missed_writes_percent), .bound = 100,
     .help = "And this share of writes"},
};

struct variable {
    char name[32];
};

static struct variable variable_of(const struct option *option)
{
    struct variable variable;
    snprintf(variable.name, sizeof variable.name, "UPAGER_%s", option->name);
    for (char *letter = variable.name; *letter; letter++)
        *letter = (char)(*letter == '-' ? '_' : toupper((unsigned char)*letter));
    return variable;
}

// `source` is the flag or the variable, as the user knows it.
static bool set(struct job_options *options, const struct option *option, const char *source,
                const char *text, char *problem)
{
    if (option->read != read_url && redis_text_holds_url(text))
        return refuse(problem, "%s does not take a server's URL; give that with --swap-url",
                      source);
    const char *const phrase = option->read(option, text, (char *)options + option->offset);
    if (!phrase)
        return true;
    if (option->read == read_url)
        return refuse(problem, "%s %s; give redis://HOST:PORT or unix:///PATH", source, phrase);
    if (option->offset == SETTING(swap_max_bytes))
        return refuse(problem, "%s: '%.60s' %s; give a size such as 4G, or 0", source, text,
                      phrase);
    if (option->read == read_size)
        return refuse(problem,
                      "%s: '%.60s' %s; give a size such as %s; the smallest that works is %s",
                      source, text, phrase, option->bound == PAGE_BYTES ? "64K" : "256M",
                      size_format(option->bound).text);
    if (option->read == read_number || option->read == read_pair || option->read == read_seconds)
        return refuse(problem, "%s: '%.60s' %s; give %s, from %g to %lu", source, text, phrase,
                      option->value, option->least, option->bound);
    return refuse(problem, "%s: '%.60s' %s; give %s", source, text, phrase,
                  option->value ? option->value : "1 or 0");
}

bool options_init(struct job_options *options, bool from_environment, char problem[WIRE_TEXT_BYTES])
{
    *options = (struct job_options){.settings.swap_max_bytes = SWAP_MAX_UNSET};
    for (const struct option *option = table; option < table + LENGTH_OF(table); option++) {
        if (!option->name || option->offset == OPTION(help))
            continue;
        const struct variable variable = variable_of(option);
        // The mechanism is a matter of the machine, so a region heeds that variable too.
        const bool heeded = from_environment || option->offset == SETTING(mechanism);
        const char *const text = heeded ? getenv(variable.name) : NULL;
        // A shell script says "not set" with an empty value; but an empty size is a mistake.
        const bool given = text && (*text || option->read == read_size);
        if ((given || option->preset) &&
            !set(options, option, variable.name, given ? text : option->preset, problem))
            return false;
    }
    return true;
}

// Finds the option that `word` starts with, and any value joined to it.
static const struct option *find(const char *word, const char **joined)
{
    const bool is_long = word[1] == '-';
    const size_t length = is_long ? strcspn(word, "=") : 2;
    *joined = word[length] ? word + length + (word[length] == '=') : NULL;
    for (const struct option *option = table; option < table + LENGTH_OF(table); option++)
        if (option->name && (is_long ? strlen(option->name) == length - 2 &&
                                           !strncmp(option->name, word + 2, length - 2)
                                     : option->letter == word[1]))
            return option;
    return NULL;
}

bool options_read(struct job_options *options, char **words, char problem[WIRE_TEXT_BYTES])
{
    char bundle[WIRE_NAME_BYTES] = ""; // What is left of a word such as -ql64M.
    while (*bundle || (*words && (*words)[0] == '-' && (*words)[1])) {
        const char *const word = *bundle ? bundle : *words++;
        if (!strcmp(word, "--"))
            break;
        const char *text;
        const struct option *const option = find(word, &text);
        if (!option)
            return refuse(problem, "there is no option '%.*s'; `upager run --help` lists them",
                          (int)MIN(strcspn(word, "=:"), 60), word); // Its value may be a secret.
        char flag[WIRE_NAME_BYTES];
        snprintf(flag, sizeof flag, "--%s", option->name);
        const bool bundled = !option->value && text && word[1] != '-';
        if (!text && option->value && !*words)
            return refuse(problem, "%s needs a value: %s", flag, option->value);
        if (!set(options, option, flag,
                 text && !bundled ? text
                 : option->value  ? *words++
                                  : "on",
                 problem))
            return false;
        char rest[WIRE_NAME_BYTES] = "";
        if (bundled)
            snprintf(rest, sizeof rest, "-%s", text);
        memcpy(bundle, rest, sizeof bundle);
    }
    options->command = words;
    return !*words || !redis_text_holds_url(*words) ||
           refuse(problem, "a server's URL is no command; put --swap-url before it");
}

void options_print_help(FILE *stream)
{
    for (const struct option *option = table; option < table + LENGTH_OF(table); option++) {
        if (!option->name) {
            fprintf(stream, "\n%s:\n", option->help);
            continue;
        }
        fputs("  ", stream);
        if (option->letter)
            fprintf(stream, "-%c, ", option->letter);
        fprintf(stream, "--%s%s%s\n        %s", option->name, option->value ? " " : "",
                option->value ? option->value : "", option->help);
        fprintf(stream, option->preset ? " [%s]\n" : "\n", option->preset);
    }
}
