// The code that a process has mapped, read from its memory alone.
//
// No file of the program's is opened: it may be deleted, or lie in another mount namespace.
#ifndef UPAGER_RECORD_IMAGE_H
#define UPAGER_RECORD_IMAGE_H

#include "pager/record/record.h"

enum { IMAGE_CACHED_PAGES = 16 };

struct image_module {
    uint64_t start;
    uint64_t end;
    char *path; // NULL for generated code.
    bool examined;
    // The rest is known once the module has been examined.
    uint64_t bias;          // An address in memory, less the same address in the file's symbols.
    uint64_t unwind_header; // Where .eh_frame_hdr is, or 0.
    uint8_t build_id[MODULE_BUILD_ID_BYTES];
    uint8_t build_id_bytes;
};

// Starts as zeros. `memory_fd` must be open on the process whenever a module or memory is read.
struct image {
    int memory_fd;
    struct image_module *modules; // By rising address.
    size_t module_count;
    uint64_t cached_addresses[IMAGE_CACHED_PAGES];
    uint8_t cached_pages[IMAGE_CACHED_PAGES][PAGE_BYTES];
};

// Replaces the list of modules by that of the /proc directory. It is empty if the process has gone.
void image_load(struct image *image, int directory);
void image_clear(struct image *image);

// The module that holds `address`, or NULL.
const struct image_module *image_find(struct image *image, uint64_t address);

// Reads from modules only.
bool image_read(struct image *image, uint64_t address, void *buffer, size_t bytes);

#endif
