// Walks the snapshot of a stack with libunwind's remote unwinder.
#include "pager/record/stacks/unwinder.h"

#include <dwarf.h>
#include <libunwind.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "pager/record/stacks/frame_pointer.h"
#include "pager/record/stacks/image.h"

// libunwind exports this for callers that find unwind tables themselves, but does not declare it.
#define search_unwind_table UNW_OBJ(dwarf_search_unwind_table)
int search_unwind_table(unw_addr_space_t space, unw_word_t address, unw_dyn_info_t *table,
                        unw_proc_info_t *function, int need_unwind_info, void *context);

enum {
    IMAGE_LIFETIME_NS = 1000000000, // Nothing announces a dlclose.
    LIBUNWIND_BYTES = 128 << 10,    // Its cache of rules, its pools and the thread's stack.
};

struct unwinder {
    unw_addr_space_t space;
    const struct snapshot *snapshot;
    // The frame that the walk starts from. A frame pointer of 0 is not known.
    uint64_t instruction_pointer;
    uint64_t stack_pointer;
    uint64_t frame_pointer;
    bool wants_frame_pointer;
    int32_t image_pid;
    uint64_t image_expiry_ns;
    struct image image;
};

// .eh_frame_hdr in the one form that linkers write. A sorted table of 8-byte rows follows.
struct unwind_header {
    uint8_t version;
    uint8_t frames_encoding;
    uint8_t count_encoding;
    uint8_t row_encoding;
    int32_t frames;
    uint32_t row_count;
};

static int find_function(unw_addr_space_t space, unw_word_t address, unw_proc_info_t *function,
                         int need_unwind_info, void *context)
{
    struct unwinder *const unwinder = context;
    const struct image_module *const module = image_find(&unwinder->image, address);
    struct unwind_header header;
    if (!module || !image_read(&unwinder->image, module->unwind_header, &header, sizeof header) ||
        header.version != 1 || header.frames_encoding != (DW_EH_PE_pcrel | DW_EH_PE_sdata4) ||
        header.count_encoding != DW_EH_PE_udata4 ||
        header.row_encoding != (DW_EH_PE_datarel | DW_EH_PE_sdata4))
        return -UNW_ENOINFO;
    unw_dyn_info_t table = {.start_ip = module->start,
                            .end_ip = module->end,
                            .format = UNW_INFO_FORMAT_REMOTE_TABLE,
                            .u.rti = {.segbase = module->unwind_header,
                                      .table_data = module->unwind_header + sizeof header,
                                      .table_len = header.row_count}};
    return search_unwind_table(space, address, &table, function, need_unwind_info, context);
}

static void release_function(unw_addr_space_t space, unw_proc_info_t *function, void *context)
{
    (void)space, (void)function, (void)context;
}

// NOLINTNEXTLINE(readability-non-const-parameter): libunwind fixes the type.
static int find_generated_code(unw_addr_space_t space, unw_word_t *list, void *context)
{
    (void)space, (void)list, (void)context;
    return -UNW_ENOINFO;
}

static int read_word(unw_addr_space_t space, unw_word_t address, unw_word_t *word, int write,
                     void *context)
{
    (void)space;
    struct unwinder *const unwinder = context;
    const struct snapshot *const snapshot = unwinder->snapshot;
    const uint64_t offset = address - snapshot->address;
    if (write)
        return -UNW_EINVAL;
    if (offset < snapshot->length && snapshot->length - offset >= sizeof *word) {
        memcpy(word, snapshot->bytes + offset, sizeof *word);
        return 0;
    }
    return image_read(&unwinder->image, address, word, sizeof *word) ? 0 : -UNW_EINVAL;
}

static int read_register(unw_addr_space_t space, unw_regnum_t number, unw_word_t *word, int write,
                         void *context)
{
    (void)space;
    struct unwinder *const unwinder = context;
    if (write)
        return -UNW_EREADONLYREG;
    *word = number == UNW_X86_64_RIP   ? unwinder->instruction_pointer
            : number == UNW_X86_64_RSP ? unwinder->stack_pointer
            : number == UNW_X86_64_RBP ? unwinder->frame_pointer
                                       : 0;
    unwinder->wants_frame_pointer |= number == UNW_X86_64_RBP && !*word;
    return *word ? 0 : -UNW_EBADREG;
}

struct unwinder *unwinder_create(void)
{
    unw_accessors_t accessors = {.find_proc_info = find_function,
                                 .put_unwind_info = release_function,
                                 .get_dyn_info_list_addr = find_generated_code,
                                 .access_mem = read_word,
                                 .access_reg = read_register};
    struct unwinder *const unwinder = calloc(1, sizeof *unwinder);
    if (!unwinder)
        return NULL;
    unwinder->space = unw_create_addr_space(&accessors, 0);
    if (!unwinder->space) {
        free(unwinder);
        return NULL;
    }
    unw_set_caching_policy(unwinder->space, UNW_CACHE_GLOBAL);
    return unwinder;
}

void unwinder_destroy(struct unwinder *unwinder)
{
    image_clear(&unwinder->image);
    unw_destroy_addr_space(unwinder->space);
    free(unwinder);
}

size_t unwinder_memory_bytes(void)
{
    return sizeof(struct unwinder) + LIBUNWIND_BYTES;
}

static uint8_t list_module(struct stack *stack, const struct image_module *module)
{
    if (!module->path)
        return STACK_NO_MODULE;
    for (uint8_t i = 0; i < stack->module_count; i++)
        if (!strncmp(stack->modules[i].path, module->path, MODULE_PATH_BYTES - 1))
            return i;
    if (stack->module_count == STACK_MODULES)
        return STACK_NO_MODULE;
    struct stack_module *const listed = &stack->modules[stack->module_count];
    snprintf(listed->path, sizeof listed->path, "%s", module->path);
    memcpy(listed->build_id, module->build_id, sizeof listed->build_id);
    listed->build_id_bytes = module->build_id_bytes;
    return stack->module_count++;
}

// Steps out of the function that is executing `address`. Positive if there is a caller, 0 if not.
static int step(struct unwinder *unwinder, unw_cursor_t *cursor, uint64_t address)
{
    unw_cursor_t inner = *cursor;
    unwinder->wants_frame_pointer = false;
    const int result = unw_step(cursor);
    if (!unwinder->wants_frame_pointer)
        return result;

    unw_proc_info_t function;
    if (unw_get_proc_info_by_ip(unwinder->space, address, &function, unwinder) < 0)
        function.start_ip = 0;
    unw_word_t stack_pointer = 0;
    unw_get_reg(&inner, UNW_REG_SP, &stack_pointer);
    unwinder->instruction_pointer = address;
    unwinder->stack_pointer = stack_pointer;
    unwinder->frame_pointer =
        frame_pointer_find(unwinder->snapshot, &unwinder->image, stack_pointer, function.start_ip);
    if (!unwinder->frame_pointer || unw_init_remote(cursor, unwinder->space, unwinder) < 0)
        return -UNW_EBADFRAME;
    return unw_step(cursor);
}

// False if the walk came to an address that is in no module.
static bool walk(struct unwinder *unwinder, struct stack *stack)
{
    unw_word_t address = unwinder->instruction_pointer = unwinder->snapshot->instruction_pointer;
    unwinder->stack_pointer = unwinder->snapshot->stack_pointer;
    unwinder->frame_pointer = 0;
    stack->depth = stack->module_count = 0;
    stack->complete = false;
    unw_cursor_t cursor;
    if (unw_init_remote(&cursor, unwinder->space, unwinder) < 0)
        return true;
    while (stack->depth < STACK_FRAMES) {
        const struct image_module *const module = image_find(&unwinder->image, address);
        if (!module)
            return false;
        stack->frames[stack->depth++] =
            (struct stack_frame){address - module->bias, list_module(stack, module)};
        const int result = step(unwinder, &cursor, address);
        stack->complete = result == 0 && module->unwind_header;
        if (result <= 0 || unw_get_reg(&cursor, UNW_REG_IP, &address) < 0)
            break;
        address--; // After a call that never returns, the return address is in the next function.
    }
    return true;
}

static void load_image(struct unwinder *unwinder, uint64_t now_ns)
{
    unwinder->image_pid = unwinder->snapshot->pid;
    unwinder->image_expiry_ns = now_ns + IMAGE_LIFETIME_NS;
    image_load(&unwinder->image, unwinder->snapshot->directory);
    unw_flush_cache(unwinder->space, 0, 0);
}

// Code that the list of modules lacks is the sign of a dlopen or an exec since it was read.
void unwinder_walk(struct unwinder *unwinder, const struct snapshot *snapshot, uint64_t now_ns,
                   struct stack *stack)
{
    unwinder->snapshot = snapshot;
    unwinder->image.memory_fd = snapshot->memory_fd;
    if (snapshot->pid != unwinder->image_pid || now_ns > unwinder->image_expiry_ns ||
        !walk(unwinder, stack)) {
        load_image(unwinder, now_ns);
        walk(unwinder, stack);
    }
    stack->pid = snapshot->pid;
    memcpy(stack->process_name, snapshot->process_name, sizeof stack->process_name);
}
