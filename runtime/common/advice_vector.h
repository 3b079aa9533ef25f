// Takes process_madvise's vector as the kernel does: whole and beforehand, since the advice may
// destroy it, and only as far as a read would go.
#ifndef UPAGER_RUNTIME_ADVICE_VECTOR_H
#define UPAGER_RUNTIME_ADVICE_VECTOR_H

#include <stdint.h>
#include <sys/uio.h>

enum { MOST_ADVISED_BYTES = 0x7ffff000 };

typedef long part_adviser(void *context, struct iovec part);

// `parts` is the caller's own copy. Returns as process_madvise does.
static inline long advise_parts(const struct iovec *parts, uint32_t count, part_adviser *advise,
                                void *context)
{
    size_t done_bytes = 0;
    for (uint32_t i = 0; i < count && done_bytes < MOST_ADVISED_BYTES; i++) {
        const size_t left = MOST_ADVISED_BYTES - done_bytes;
        const size_t bytes = parts[i].iov_len < left ? parts[i].iov_len : left;
        const long result = advise(context, (struct iovec){parts[i].iov_base, bytes});
        if (result < 0)
            return done_bytes > 0 ? (long)done_bytes : result;
        done_bytes += bytes;
    }
    return (long)done_bytes;
}

#endif
