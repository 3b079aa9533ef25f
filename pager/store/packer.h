// A thread that hashes and compresses pages on a processor that would otherwise be idle.
//
// It runs at the lowest priority, so that it never delays the job. It may therefore not run at all,
// and nothing but packer_destroy waits for it.
#ifndef UPAGER_STORE_PACKER_H
#define UPAGER_STORE_PACKER_H

#include "pager/store/codec.h"
#include "pager/store/digest.h"

struct parcel {
    uint32_t label;    // The caller's own.
    _Atomic bool done; // Until then, the thread may be writing the next three.
    struct digest digest;
    size_t packed_bytes; // 0 if the page does not shrink.
    uint8_t packed[CODEC_MOST_BYTES];
    uint8_t page[PAGE_BYTES]; // It may be read at any time.
};

struct packer;

// `capacity` is a power of two. NULL if there is no memory or no thread to be had.
struct packer *packer_create(enum compression compression, uint64_t seed, uint32_t capacity);
void packer_destroy(struct packer *packer); // Accepts NULL, as the next does.
size_t packer_memory_bytes(const struct packer *packer);

// The parcels form a queue, and are numbered in turn: from `first` up to, but not including, `end`.
uint32_t packer_first(const struct packer *packer);
uint32_t packer_end(const struct packer *packer);
bool packer_is_full(const struct packer *packer);
struct parcel *packer_parcel(struct packer *packer, uint32_t number);

// There must be room. Returns the parcel's number.
uint32_t packer_push(struct packer *packer, uint32_t label, const uint8_t *page);
// The first parcel if it is done, or else NULL.
const struct parcel *packer_peek(struct packer *packer);
void packer_pop(struct packer *packer);

// Packs one parcel on the caller's thread. False if all have been begun.
bool packer_help(struct packer *packer, struct codec *codec);
// The same, for one more thread that has no codec.
bool packer_help_as_guest(struct packer *packer);

#endif
