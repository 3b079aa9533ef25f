// Lists a process's modules from /proc/PID/maps, and reads their ELF headers from its memory.
#include "pager/record/stacks/image.h"

#include <elf.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "pager/os/maps.h"

enum { MOST_MODULES = 4096, MOST_SEGMENTS = 64, MOST_NOTE_BYTES = PAGE_BYTES };

// A module is a run of mappings of one file, of which at least one is executable.
struct run {
    struct image *image;
    struct image_module module;
    bool executable;
};

// Takes over the module's path.
static void keep_if_code(const struct run *run)
{
    struct image *const image = run->image;
    struct image_module *const grown =
        run->executable && image->module_count < MOST_MODULES
            ? reallocarray(image->modules, image->module_count + 1, sizeof *grown)
            : NULL;
    if (!grown) {
        free(run->module.path);
        return;
    }
    image->modules = grown;
    image->modules[image->module_count++] = run->module;
}

static void add_mapping(void *context, const struct mapping *mapping)
{
    struct run *const run = context;
    const bool named = mapping->name[0] == '/' || !strcmp(mapping->name, "[vdso]");
    const bool executable = mapping->protection & PROT_EXEC;
    if (!named && !executable)
        return;
    if (!run->module.path || strcmp(run->module.path, mapping->name) != 0) {
        keep_if_code(run);
        run->module = (struct image_module){.start = mapping->range.start,
                                            .path = named ? strdup(mapping->name) : NULL};
        run->executable = false;
    }
    run->module.end = mapping->range.end;
    run->executable |= executable;
}

void image_load(struct image *image, int directory)
{
    struct run run = {.image = image};
    image_clear(image);
    maps_for_each(directory, false, add_mapping, &run);
    keep_if_code(&run);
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
