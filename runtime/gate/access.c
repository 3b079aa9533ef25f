// The gate's access to the program's memory.
#include "runtime/gate/access.h"

#include "runtime/common/reporter.h"

// Each returns true, unless access_recover sends it to the last label.
bool careful_copy(void *to, const void *from, size_t bytes);
bool careful_read(uint64_t address);
bool careful_write(uint64_t address); // It changes nothing, whatever other threads write.
extern const char careful_failure[];

// clang-format off
__asm__(".text; .cfi_startproc\n"
        "careful_copy: mov %rdx, %rcx; rep movsb; mov $1, %eax; ret\n"
        "careful_read: movb (%rdi), %al; mov $1, %eax; ret\n"
        "careful_write: lock orb $0, (%rdi); mov $1, %eax; ret\n"
        "careful_failure: xor %eax, %eax; ret\n"
        ".cfi_endproc\n"
        ".hidden careful_copy, careful_read, careful_write, careful_failure");
// clang-format on

bool access_read(void *to, uint64_t from, size_t bytes)
{
    return from >= PAGE_BYTES && careful_copy(to, kernel_pointer(from), bytes);
}

bool access_write(uint64_t to, const void *from, size_t bytes)
{
    return careful_copy(kernel_pointer(to), from, bytes);
}

bool access_recover(struct context *context)
{
    greg_t *const address = &context->machine.gregs[REG_RIP];
    if (!range_holds((struct range){(uintptr_t)careful_copy, (uintptr_t)careful_failure},
                     (uint64_t)*address))
        return false;
    *address = (greg_t)careful_failure;
    return true;
}

bool access_is_paged(struct range range)
{
    const struct agent *const agent = gate.anchor->agent;
    if (gate_reports())
        return !range_is_empty(reporter_adopted_part(agent, range));
    return agent && agent->channel->paging && !range_is_empty(agent_known_part(agent, range));
}

// A page that is not paged is touched too, because it may be adopted while the call is blocked, and
// must be there by then. But it is only read, since a write would dirty a file.
static bool touch(struct range page, enum direction direction)
{
    if (direction == KERNEL_READS)
        return careful_read(page.start);
    if (!access_is_paged(page)) {
        const bool readable = careful_read(page.start);
        if (!access_is_paged(page))
            return readable;
    }
    return careful_write(page.start) || careful_read(page.start);
}

bool access_touch(struct range pages, enum direction direction)
{
    // The kernel waits for a pager here, so a hold alone will do.
    if (!gate_must_touch())
        return true;
    for (; !range_is_empty(pages); pages.start += PAGE_BYTES)
        if (!touch(page_at(pages.start), direction))
            return false;
    return true;
}

static struct range pages_of(uint64_t address, uint64_t bytes)
{
    if (address < PAGE_BYTES || address >= USER_END || bytes == 0)
        return (struct range){0, 0};
    return range_of_pages(address, bytes < USER_END - address ? bytes : USER_END - address);
}

void access_hold(struct gate_thread *thread, uint64_t address, uint64_t bytes,
                 enum direction direction)
{
    const struct range pages = pages_of(address, bytes);
    if (range_is_empty(pages))
        return;
    holder_add(gate.anchor, &thread->holder, pages);
    access_touch(pages, direction);
}

static bool holds_end(const char *text, size_t bytes)
{
    for (size_t i = 0; i < bytes; i++)
        if (text[i] == '\0')
            return true;
    return false;
}

void access_hold_string(struct gate_thread *thread, uint64_t address, uint64_t most)
{
    char text[128];
    const struct range pages = pages_of(address, most);
    for (uint64_t held_end = 0; range_holds(pages, address);) {
        if (address >= held_end) {
            held_end = range_of_pages(address, 1).end;
            access_hold(thread, address, 1, KERNEL_READS);
        }
        const size_t bytes = sizeof text - address % sizeof text;
        if (!access_read(text, address, bytes) || holds_end(text, bytes))
            return;
        address += bytes;
    }
}

void access_hold_lasting(struct gate_thread *thread, unsigned purpose, uint64_t address,
                         uint64_t bytes)
{
    const struct range pages = pages_of(address, bytes);
    holds_set(gate.anchor, &thread->holder.lasting[purpose], pages);
    access_touch(pages, KERNEL_WRITES);
}
