// Lists a process's modules from /proc/PID/maps, and reads their ELF headers from its memory.
#include "pager/record/stacks/image.h"

#include <elf.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "pager/os/proc.h"

enum { MOST_MODULES = 4096, MOST_SEGMENTS = 64, MOST_NOTE_BYTES = PAGE_BYTES };

struct mapping {
    uint64_t start;
    uint64_t end;
    bool executable;
    const char *path;
};

static bool parse_mapping(char *line, struct mapping *mapping)
{
    int permissions = 0;
    int path = 0;
    char *next;
    *strchrnul(line, '\n') = '\0';
    mapping->start = strtoull(line, &next, 16);
    mapping->end = *next ? strtoull(next + 1, &next, 16) : 0;
    sscanf(next, " %n%*4s %*s %*s %*s %n", &permissions, &path);
    if (!path)
        return false;
    mapping->executable = next[permissions + 2] == 'x';
    mapping->path = next + path;
    return true;
}

// Takes over the module's path.
static void keep_if_code(struct image *image, const struct image_module *module, bool executable)
{
    struct image_module *const grown =
        executable && image->module_count < MOST_MODULES
            ? reallocarray(image->modules, image->module_count + 1, sizeof *grown)
            : NULL;
    if (!grown) {
        free(module->path);
        return;
    }
    image->modules = grown;
    image->modules[image->module_count++] = *module;
}

// A module is a run of mappings of one file, of which at least one is executable.
void image_load(struct image *image, int directory)
{
    image_clear(image);
    const int fd = proc_open_file(directory, "maps", O_RDONLY);
    FILE *const maps = fd < 0 ? NULL : fdopen(fd, "r");
    if (!maps) {
        if (fd >= 0)
            close(fd);
        return;
    }
    struct image_module module = {0};
    bool executable = false;
    char *line = NULL;
    size_t capacity = 0;
    struct mapping mapping;
    while (getline(&line, &capacity, maps) > 0 && parse_mapping(line, &mapping)) {
        const bool named = mapping.path[0] == '/' || !strcmp(mapping.path, "[vdso]");
        if (!named && !mapping.executable)
            continue;
        if (!module.path || strcmp(module.path, mapping.path) != 0) {
            keep_if_code(image, &module, executable);
            module = (struct image_module){.start = mapping.start,
                                           .path = named ? strdup(mapping.path) : NULL};
            executable = false;
        }
        module.end = mapping.end;
        executable |= mapping.executable;
    }
    keep_if_code(image, &module, executable);
    free(line);
    fclose(maps);
}

void image_clear(struct image *image)
{
    for (size_t i = 0; i < image->module_count; i++)
        free(image->modules[i].path);
    free(image->modules);
    image->modules = NULL;
    image->module_count = 0;
    memset(image->cached_addresses, 0, sizeof image->cached_addresses);
}

static int compare_address(const void *key, const void *element)
{
    const uint64_t address = *(const uint64_t *)key;
    const struct image_module *const module = element;
    return address < module->start ? -1 : address >= module->end;
}

static struct image_module *search(const struct image *image, uint64_t address)
{
    if (!image->modules)
        return NULL;
    return bsearch(&address, image->modules, image->module_count, sizeof *image->modules,
                   compare_address);
}

static const uint8_t *cached_page(struct image *image, uint64_t address)
{
    const size_t slot = address / PAGE_BYTES % IMAGE_CACHED_PAGES;
    if (address && image->cached_addresses[slot] == address)
        return image->cached_pages[slot];
    const bool present =
        search(image, address) && pread(image->memory_fd, image->cached_pages[slot], PAGE_BYTES,
                                        (off_t)address) == PAGE_BYTES;
    image->cached_addresses[slot] = present ? address : 0;
    return present ? image->cached_pages[slot] : NULL;
}

bool image_read(struct image *image, uint64_t address, void *buffer, size_t bytes)
{
    while (bytes > 0) {
        const size_t offset = address % PAGE_BYTES;
        const size_t count = bytes < PAGE_BYTES - offset ? bytes : PAGE_BYTES - offset;
        const uint8_t *const page = cached_page(image, address - offset);
        if (!page)
            return false;
        buffer = mempcpy(buffer, page + offset, count);
        address += count;
        bytes -= count;
    }
    return true;
}

static uint64_t round_up(uint64_t value, uint64_t alignment)
{
    return (value + alignment - 1) / alignment * alignment;
}

static void read_build_id(struct image *image, struct image_module *module, const Elf64_Phdr *notes)
{
    const uint64_t start = module->bias + notes->p_vaddr;
    const uint64_t alignment = notes->p_align == 8 ? 8 : 4;
    struct {
        Elf64_Nhdr header;
        char owner[sizeof ELF_NOTE_GNU];
    } note;
    for (uint64_t at = 0; at < notes->p_memsz && at < MOST_NOTE_BYTES;) {
        if (!image_read(image, start + at, &note, sizeof note))
            return;
        const uint64_t content =
            round_up(at + sizeof note.header + note.header.n_namesz, alignment);
        if (note.header.n_type == NT_GNU_BUILD_ID &&
            !memcmp(note.owner, ELF_NOTE_GNU, sizeof note.owner) &&
            note.header.n_descsz <= sizeof module->build_id &&
            image_read(image, start + content, module->build_id, note.header.n_descsz))
            module->build_id_bytes = (uint8_t)note.header.n_descsz;
        at = round_up(content + note.header.n_descsz, alignment);
    }
}

static void examine(struct image *image, struct image_module *module)
{
    Elf64_Ehdr header;
    Elf64_Phdr segments[MOST_SEGMENTS] = {0};
    module->examined = true;
    module->bias = module->start;
    if (!module->path || !image_read(image, module->start, &header, sizeof header) ||
        memcmp(header.e_ident, ELFMAG, SELFMAG) != 0 || header.e_phnum > MOST_SEGMENTS ||
        !image_read(image, module->start + header.e_phoff, segments,
                    header.e_phnum * sizeof *segments))
        return;
    for (unsigned i = 0; i < header.e_phnum; i++)
        if (segments[i].p_type == PT_LOAD && segments[i].p_offset == 0)
            module->bias = module->start - segments[i].p_vaddr;
    for (unsigned i = 0; i < header.e_phnum; i++) {
        if (segments[i].p_type == PT_GNU_EH_FRAME)
            module->unwind_header = module->bias + segments[i].p_vaddr;
        else if (segments[i].p_type == PT_NOTE)
            read_build_id(image, module, &segments[i]);
    }
}

const struct image_module *image_find(struct image *image, uint64_t address)
{
    struct image_module *const module = search(image, address);
    if (module && !module->examined)
        examine(image, module);
    return module;
}
