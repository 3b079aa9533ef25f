// Rearranges a page, reversibly, so that a compressor finds more in it.
#ifndef UPAGER_STORE_FILTER_H
#define UPAGER_STORE_FILTER_H

#include <stdint.h>

#include "ranges.h"

// The values between these two are strides, in 8-byte words.
enum { FILTER_NONE = 0, FILTER_PLANES = 65 };

// Returns the filter that suits the page. Unless that is FILTER_NONE, it fills `filtered`.
uint8_t filter_apply(const uint8_t *restrict page, uint8_t filtered[restrict PAGE_BYTES]);
// `filter` is neither FILTER_NONE nor above FILTER_PLANES.
void filter_undo(uint8_t filter, const uint8_t filtered[restrict PAGE_BYTES],
                 uint8_t *restrict page);

#endif
