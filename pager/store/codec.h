// Compression of single pages.
#ifndef UPAGER_STORE_CODEC_H
#define UPAGER_STORE_CODEC_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "wire.h"

// A page that shrinks by less than a quarter is not worth unpacking, nor reading two blocks for.
enum { CODEC_MOST_BYTES = PAGE_BYTES * 3 / 4 };

enum compression { COMPRESS_AUTO, COMPRESS_NONE, COMPRESS_LZ4, COMPRESS_ZSTD };

struct codec;

struct codec *codec_create(enum compression compression);
void codec_destroy(struct codec *codec);
size_t codec_memory_bytes(const struct codec *codec);

// Returns the packed length, or 0 if the page is to be stored as it is.
size_t codec_pack(struct codec *codec, const uint8_t *page, uint8_t packed[CODEC_MOST_BYTES]);

// False if the bytes are no packed page.
bool codec_unpack(struct codec *codec, const uint8_t *packed, size_t bytes, uint8_t *page);

#endif
