// One mapping of a process.
#ifndef UPAGER_OS_MAPPING_H
#define UPAGER_OS_MAPPING_H

#include "ranges.h"

struct mapping {
    struct range range;
    const char *name; // Good during the visit. It may be empty or cut short.
    int protection;
    bool anonymous; // Private, with no file behind it, and not the main stack.
    bool from_file; // Anything with an inode.

    // These are known only if flags were asked for.
    bool registered; // With a userfaultfd.
    bool wipe_on_fork;
    bool sealed;
    bool grows_down;
    bool empty; // None of its pages takes anonymous memory.
};

typedef void mapping_visitor(void *context, const struct mapping *mapping);

#endif
