// Names the functions of recorded stacks through libdw.
#include "tools/report/symbols.h"

#include <dlfcn.h>
#include <dwarf.h>
#include <elfutils/libdwfl.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tools/status/text.h"

struct code_file {
    SLIST_ENTRY(code_file) link;
    struct stack_module recorded;
    Dwfl *session;
    Dwfl_Module *module; // NULL if the file is unusable.
    json_t *names;       // The answers so far, keyed by the bytes of the address.
};

struct symbols {
    SLIST_HEAD(, code_file) files;
    json_t *unusable;
    void *cxx_library;
    char *(*demangle)(const char *name, char *buffer, size_t *length, int *status);
};

static const Dwfl_Callbacks callbacks = {.find_debuginfo = dwfl_standard_find_debuginfo,
                                         .section_address = dwfl_offline_section_address};

struct symbols *symbols_create(void)
{
    // libdw asks the servers that this variable lists for any debug information that it misses.
    unsetenv("DEBUGINFOD_URLS");
    struct symbols *const symbols = calloc(1, sizeof *symbols);
    if (!symbols)
        return NULL;
    symbols->unusable = json_array();
    // A machine that runs C++ programs has their demangler; upager itself does not need it.
    symbols->cxx_library = dlopen("libstdc++.so.6", RTLD_LAZY | RTLD_NODELETE);
    if (symbols->cxx_library)
        symbols->demangle = dlsym(symbols->cxx_library, "__cxa_demangle");
    return symbols;
}

void symbols_destroy(struct symbols *symbols)
{
    if (!symbols)
        return;
    for (struct code_file *file; (file = SLIST_FIRST(&symbols->files)); free(file)) {
        SLIST_REMOVE_HEAD(&symbols->files, link);
        dwfl_end(file->session);
        json_decref(file->names);
    }
    if (symbols->cxx_library)
        dlclose(symbols->cxx_library);
    json_decref(symbols->unusable);
    free(symbols);
}

static bool has_build_id(const struct stack_module *module, const uint8_t *id, size_t bytes)
{
    return module->build_id_bytes == bytes && (bytes == 0 || !memcmp(module->build_id, id, bytes));
}

// The path comes from a file that anyone may have written, so a device or a pipe is never opened.
static Dwfl_Module *open_module(Dwfl *session, const struct stack_module *recorded)
{
    struct stat status;
    if (!session || stat(recorded->path, &status) != 0 || !S_ISREG(status.st_mode))
        return NULL;
    const int fd = open(recorded->path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return NULL;
    Dwfl_Module *const module = dwfl_report_elf(session, "", recorded->path, fd, 0, true);
    dwfl_report_end(session, NULL, NULL);
    if (!module) {
        close(fd);
        return NULL;
    }
    const uint8_t *id = NULL;
    GElf_Addr id_address;
    const int bytes = dwfl_module_build_id(module, &id, &id_address);
    return has_build_id(recorded, id, bytes > 0 ? (size_t)bytes : 0) ? module : NULL;
}

static struct code_file *find_file(struct symbols *symbols, const struct stack_module *recorded)
{
    struct code_file *file;
    for (file = SLIST_FIRST(&symbols->files); file; file = SLIST_NEXT(file, link))
        if (!strcmp(file->recorded.path, recorded->path) &&
            has_build_id(&file->recorded, recorded->build_id, recorded->build_id_bytes))
            return file;
    file = calloc(1, sizeof *file);
    if (!file)
        return NULL;
    SLIST_INSERT_HEAD(&symbols->files, file, link);
    file->recorded = *recorded;
    file->names = json_object();
    if (recorded->path[0] != '/')
        return file;
    file->session = dwfl_begin(&callbacks);
    file->module = open_module(file->session, recorded);
    if (!file->module)
        json_array_append_new(symbols->unusable, text_to_json(recorded->path));
    return file;
}

static void add_name(const struct symbols *symbols, json_t *names, const char *name)
{
    char *const unversioned = strndup(name, strcspn(name, "@"));
    if (!unversioned)
        return;
    int status;
    char *const readable = symbols->demangle && !strncmp(name, "_Z", 2)
                               ? symbols->demangle(unversioned, NULL, NULL, &status)
                               : NULL;
    json_array_append_new(names, text_to_json(readable ? readable : unversioned));
    free(readable);
    free(unversioned);
}

static const char *inlined_name(Dwarf_Die *scope)
{
    Dwarf_Attribute attribute;
    const char *const linkage_name =
        dwarf_formstring(dwarf_attr_integrate(scope, DW_AT_linkage_name, &attribute));
    return linkage_name ? linkage_name : dwarf_diename(scope);
}

static void add_inlined_names(const struct symbols *symbols, json_t *names, Dwfl_Module *module,
                              uint64_t address)
{
    Dwarf_Addr bias;
    Dwarf_Die *const unit = dwfl_module_addrdie(module, address, &bias);
    Dwarf_Die *innermost = NULL;
    Dwarf_Die *scopes = NULL;
    // The first list goes on with the scopes of an inlined function's source, not of its caller.
    const int count = unit && dwarf_getscopes(unit, address - bias, &innermost) > 0
                          ? dwarf_getscopes_die(innermost, &scopes)
                          : 0;
    for (int i = count - 1; i >= 0; i--) {
        const char *const name =
            dwarf_tag(&scopes[i]) == DW_TAG_inlined_subroutine ? inlined_name(&scopes[i]) : NULL;
        if (name)
            add_name(symbols, names, name);
    }
    free(innermost);
    free(scopes);
}

static json_t *look_up(const struct symbols *symbols, Dwfl_Module *module, uint64_t address)
{
    json_t *const names = json_array();
    GElf_Off offset;
    GElf_Sym symbol;
    const char *const name =
        module ? dwfl_module_addrinfo(module, address, &offset, &symbol, NULL, NULL, NULL) : NULL;
    // In a stripped file the nearest symbol is often another function's.
    if (name && *name && offset < symbol.st_size) {
        add_name(symbols, names, name);
        add_inlined_names(symbols, names, module, address);
    }
    return names;
}

const json_t *symbols_name(struct symbols *symbols, const struct stack_module *module,
                           uint64_t address)
{
    struct code_file *const file = find_file(symbols, module);
    if (!file)
        return NULL;
    const char *const key = (const char *)&address;
    if (!json_object_getn(file->names, key, sizeof address))
        json_object_setn_new_nocheck(file->names, key, sizeof address,
                                     look_up(symbols, file->module, address));
    return json_object_getn(file->names, key, sizeof address);
}

const json_t *symbols_unusable_files(const struct symbols *symbols)
{
    return symbols->unusable;
}
