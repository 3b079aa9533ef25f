// Finds the frame pointer of a function, which /proc does not give, by searching its stack.
#ifndef UPAGER_RECORD_FRAME_POINTER_H
#define UPAGER_RECORD_FRAME_POINTER_H

#include "pager/record/stacks/image.h"
#include "pager/record/stacks/snapshot.h"

// `function` is where the function starts, or 0 if that is unknown. Returns 0 if nothing fits.
uint64_t frame_pointer_find(const struct snapshot *snapshot, struct image *image,
                            uint64_t stack_pointer, uint64_t function);

#endif
