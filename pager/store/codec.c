// Compression of single pages, with LZ4 or zstd. A packed page begins with a byte that names its
// filter.
#include "pager/store/codec.h"

#include <lz4.h>
#include <stdlib.h>
#include <zstd.h>

#include "pager/os/memory.h"
#include "pager/store/filter.h"

// Looking for a filter takes a tenth as long as LZ4 does. After so many pages in a row that had no
// use for one, it is done only now and then.
enum { ZSTD_LEVEL = 1, PLAIN_STREAK = 32, LOOK_PERIOD = 8 };

struct codec {
    enum compression compression;
    ZSTD_CCtx *packer;
    ZSTD_DCtx *unpacker;
    uint32_t plain_pages; // Packed in a row with no filter.
};

struct codec *codec_create(enum compression compression)
{
    struct codec *const codec = memory_allocate(sizeof *codec);
    if (!codec)
        return NULL;
    codec->compression = compression;
    if (compression != COMPRESS_ZSTD)
        return codec;
    codec->packer = ZSTD_createCCtx();
    codec->unpacker = ZSTD_createDCtx();
    // The first page allocates. On another thread, that would make glibc reserve a whole arena.
    const uint8_t page[PAGE_BYTES] = {0};
    uint8_t packed[CODEC_MOST_BYTES];
    if (codec->packer && codec->unpacker && codec_pack(codec, page, packed) > 0)
        return codec;
    codec_destroy(codec);
    return NULL;
}

void codec_destroy(struct codec *codec)
{
    if (!codec)
        return;
    ZSTD_freeCCtx(codec->packer);
    ZSTD_freeDCtx(codec->unpacker);
    free(codec);
}

size_t codec_memory_bytes(const struct codec *codec)
{
    return ZSTD_sizeof_CCtx(codec->packer) + ZSTD_sizeof_DCtx(codec->unpacker);
}

// Returns 0 if it does not fit.
static size_t compress(const struct codec *codec, const uint8_t *page, uint8_t *packed, size_t room)
{
    if (codec->compression != COMPRESS_ZSTD)
        return (size_t)LZ4_compress_default((const char *)page, (char *)packed, PAGE_BYTES,
                                            (int)room);
    const size_t bytes =
        ZSTD_compressCCtx(codec->packer, packed, room, page, PAGE_BYTES, ZSTD_LEVEL);
    return ZSTD_isError(bytes) ? 0 : bytes;
}

static bool decompress(struct codec *codec, const uint8_t *packed, size_t bytes, uint8_t *page)
{
    if (codec->compression == COMPRESS_ZSTD)
        return ZSTD_decompressDCtx(codec->unpacker, page, PAGE_BYTES, packed, bytes) == PAGE_BYTES;
    return LZ4_decompress_safe((const char *)packed, (char *)page, (int)bytes, PAGE_BYTES) ==
           PAGE_BYTES;
}

size_t codec_pack(struct codec *codec, const uint8_t *page, uint8_t packed[CODEC_MOST_BYTES])
{
    if (codec->compression == COMPRESS_NONE)
        return 0;
    uint8_t filtered[PAGE_BYTES];
    const bool looking = codec->plain_pages < PLAIN_STREAK || codec->plain_pages % LOOK_PERIOD == 0;
    packed[0] = looking ? filter_apply(page, filtered) : FILTER_NONE;
    codec->plain_pages = packed[0] == FILTER_NONE ? codec->plain_pages + 1 : 0;
    const size_t bytes = compress(codec, packed[0] == FILTER_NONE ? page : filtered, packed + 1,
                                  CODEC_MOST_BYTES - 1);
    return bytes > 0 ? bytes + 1 : 0;
}

bool codec_unpack(struct codec *codec, const uint8_t *packed, size_t bytes, uint8_t *page)
{
    if (bytes == 0 || packed[0] > FILTER_PLANES)
        return false;
    if (packed[0] == FILTER_NONE)
        return decompress(codec, packed + 1, bytes - 1, page);
    uint8_t filtered[PAGE_BYTES];
    if (!decompress(codec, packed + 1, bytes - 1, filtered))
        return false;
    filter_undo(packed[0], filtered, page);
    return true;
}
