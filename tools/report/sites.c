// Adds up sampled faults by call stack.
#include "tools/report/sites.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tools/status/text.h"

struct site {
    const char *stack;
    json_int_t faults;
};

// The folded form has no escapes, so a name gives up its semicolons and line ends.
static void write_name(FILE *folded, const char *name)
{
    struct long_text printable = text_printable(*name ? name : "?");
    for (char *next = printable.text; (next = strchr(next, ';'));)
        *next = ':';
    fprintf(folded, "%s%s", ftell(folded) > 0 ? ";" : "", printable.text);
}

// Nameless callers go by their module alone, since return addresses would split a function into
// many. The innermost keeps its address, for addr2line.
static void write_nameless(FILE *folded, const struct stack *stack, const struct stack_frame *frame)
{
    char name[MODULE_PATH_BYTES + 32] = "[generated code]";
    if (frame->module != STACK_NO_MODULE) {
        const char *const file = basename(stack->modules[frame->module].path);
        if (frame == stack->frames)
            snprintf(name, sizeof name, "%s+0x%" PRIx64, file, frame->address);
        else
            snprintf(name, sizeof name, *file == '[' ? "%s" : "[%s]", file);
    }
    write_name(folded, name);
}

static void write_stack(FILE *folded, struct symbols *symbols, const struct stack *stack)
{
    write_name(folded, stack->process_name);
    if (!stack->complete)
        write_name(folded, "[outer calls missing]");
    int nameless_module = -1;
    for (size_t i = stack->depth; i-- > 0;) {
        const struct stack_frame *const frame = &stack->frames[i];
        const json_t *const names =
            symbols && frame->module != STACK_NO_MODULE
                ? symbols_name(symbols, &stack->modules[frame->module], frame->address)
                : NULL;
        const size_t count = json_array_size(names);
        for (size_t n = 0; n < count; n++)
            write_name(folded, json_string_value(json_array_get(names, n)));
        if (count == 0 && (i == 0 || frame->module != nameless_module))
            write_nameless(folded, stack, frame);
        nameless_module = count == 0 ? frame->module : -1;
    }
}

static bool add_faults(json_t *sums, const char *stack, uint64_t faults)
{
    const uint64_t before = (uint64_t)json_integer_value(json_object_get(sums, stack));
    return json_object_set_new(sums, stack, count_to_json(before + faults)) == 0;
}

bool sites_add(json_t *sums, struct symbols *symbols, const struct stack *stack)
{
    char *text = NULL;
    size_t length;
    FILE *const folded = open_memstream(&text, &length);
    if (!folded)
        return false;
    write_stack(folded, symbols, stack);
    const bool added = fclose(folded) == 0 && add_faults(sums, text, stack->faults);
    free(text);
    return added;
}

static int compare_sites(const void *left, const void *right)
{
    const struct site *const a = left;
    const struct site *const b = right;
    return a->faults == b->faults ? strcmp(a->stack, b->stack) : a->faults < b->faults ? 1 : -1;
}

json_t *sites_ranked(json_t *sums)
{
    struct site *const sites = calloc(json_object_size(sums) + 1, sizeof *sites);
    if (!sites)
        return NULL;
    size_t count = 0;
    for (void *at = json_object_iter(sums); at; at = json_object_iter_next(sums, at))
        sites[count++] =
            (struct site){json_object_iter_key(at), json_integer_value(json_object_iter_value(at))};
    qsort(sites, count, sizeof *sites, compare_sites);
    json_t *const list = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(
            list, json_pack("{ss sI}", "stack", sites[i].stack, "faults", sites[i].faults));
    free(sites);
    return list;
}

// The innermost function after its caller. Where it has no name itself, the caller is the nearest
// one that has, or else the process.
static char *site_of(const char *stack)
{
    const char *const last = strrchr(stack, ';');
    if (!last)
        return strdup(stack);
    const char *caller = stack;
    for (const char *next = stack; (next = strchr(next, ';')) < last; next++)
        if (next[1] != '[' || !strstr(last, "+0x"))
            caller = next + 1;
    char *site;
    return asprintf(&site, "%.*s%s", (int)strcspn(caller, ";"), caller, last) < 0 ? NULL : site;
}

json_t *sites_ranked_by_function(json_t *sums)
{
    json_t *const functions = json_object();
    for (void *at = json_object_iter(sums); at; at = json_object_iter_next(sums, at)) {
        char *const site = site_of(json_object_iter_key(at));
        if (site)
            add_faults(functions, site, (uint64_t)json_integer_value(json_object_iter_value(at)));
        free(site);
    }
    json_t *const list = sites_ranked(functions);
    json_decref(functions);
    return list;
}
