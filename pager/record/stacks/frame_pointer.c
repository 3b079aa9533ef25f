// Finds the frame pointer of a function, which /proc does not give, by searching its stack.
//
// The frame pointer points just below the function's return address. Stale return addresses lie
// among its variables too, so one counts only if the x86-64 instruction before it is a call that
// can have led to this function.
#include "pager/record/stacks/frame_pointer.h"

#include <string.h>

enum {
    OPCODE_CALL = 0xe8,
    OPCODE_INDIRECT = 0xff, // The next byte, ModRM, tells a call from a jump.
    MODRM_OPERATION = 0x38,
    MODRM_CALL = 0x10,
    MODRM_JUMP_RELATIVE = 0x25,
    PREFIX_BND = 0xf2,
    LONGEST_CALL = 7,
};
static const uint8_t endbr64[] = {0xf3, 0x0f, 0x1e, 0xfa};

static uint64_t displaced(uint64_t address, const uint8_t *displacement)
{
    int32_t distance;
    memcpy(&distance, displacement, sizeof distance);
    return address + (uint64_t)(int64_t)distance;
}

// A call into another module goes to a stub that jumps through a table. Gives where it leads.
static uint64_t past_stub(struct image *image, uint64_t address)
{
    uint8_t code[sizeof endbr64 + 7];
    if (!image_read(image, address, code, sizeof code))
        return 0;
    size_t at = memcmp(code, endbr64, sizeof endbr64) ? 0 : sizeof endbr64;
    at += code[at] == PREFIX_BND;
    uint64_t target;
    if (code[at] != OPCODE_INDIRECT || code[at + 1] != MODRM_JUMP_RELATIVE ||
        !image_read(image, displaced(address + at + 6, code + at + 2), &target, sizeof target))
        return 0;
    return target;
}

static size_t indirect_call_bytes(uint8_t modrm)
{
    const unsigned mode = modrm >> 6;
    const size_t index_bytes = mode != 3 && (modrm & 7) == 4;
    const bool relative = mode == 0 && (modrm & 7) == 5;
    return 2 + index_bytes + (mode == 2 || relative ? 4 : mode == 1);
}

static bool follows_call_to(struct image *image, uint64_t return_address, uint64_t function)
{
    uint8_t code[LONGEST_CALL];
    const uint8_t *const end = code + sizeof code;
    if (!image_read(image, return_address - sizeof code, code, sizeof code))
        return false;
    if (end[-5] == OPCODE_CALL) {
        const uint64_t target = displaced(return_address, end - 4);
        return !function || target == function || past_stub(image, target) == function;
    }
    for (const uint8_t *call = code; call + 2 <= end; call++)
        if (call[0] == OPCODE_INDIRECT && (call[1] & MODRM_OPERATION) == MODRM_CALL &&
            call + indirect_call_bytes(call[1]) == end)
            return true;
    return false;
}

uint64_t frame_pointer_find(const struct snapshot *snapshot, struct image *image,
                            uint64_t stack_pointer, uint64_t function)
{
    struct {
        uint64_t outer_frame;
        uint64_t return_address;
    } link;
    if (stack_pointer - snapshot->address > snapshot->length)
        return 0;
    for (size_t at = stack_pointer - snapshot->address; at + sizeof link <= snapshot->length;
         at += sizeof(uint64_t)) {
        memcpy(&link, snapshot->bytes + at, sizeof link);
        if (follows_call_to(image, link.return_address, function))
            return snapshot->address + at;
    }
    return 0;
}
