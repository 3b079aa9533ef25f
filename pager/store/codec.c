// Compression of single pages, with LZ4 or zstd.
#include "pager/store/codec.h"

#include <lz4.h>
#include <stdlib.h>
#include <zstd.h>

#include "pager/os/memory.h"

enum { ZSTD_LEVEL = 1 };

struct codec {
    enum compression compression;
    ZSTD_CCtx *packer;
    ZSTD_DCtx *unpacker;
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
    if (codec->packer && codec->unpacker)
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

size_t codec_pack(const struct codec *codec, const uint8_t *page, uint8_t packed[CODEC_MOST_BYTES])
{
    if (codec->compression == COMPRESS_NONE)
        return 0;
    if (codec->compression != COMPRESS_ZSTD)
        return (size_t)LZ4_compress_default((const char *)page, (char *)packed, PAGE_BYTES,
                                            CODEC_MOST_BYTES);
    const size_t bytes =
        ZSTD_compressCCtx(codec->packer, packed, CODEC_MOST_BYTES, page, PAGE_BYTES, ZSTD_LEVEL);
    return ZSTD_isError(bytes) ? 0 : bytes;
}

bool codec_unpack(struct codec *codec, const uint8_t *packed, size_t bytes, uint8_t *page)
{
    if (codec->compression == COMPRESS_ZSTD)
        return ZSTD_decompressDCtx(codec->unpacker, page, PAGE_BYTES, packed, bytes) == PAGE_BYTES;
    return LZ4_decompress_safe((const char *)packed, (char *)page, (int)bytes, PAGE_BYTES) ==
           PAGE_BYTES;
}
