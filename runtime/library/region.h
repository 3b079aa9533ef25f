// A region of libupager, as the library's own files see it.
#ifndef UPAGER_RUNTIME_REGION_H
#define UPAGER_RUNTIME_REGION_H

#include "runtime/common/protections.h"

struct upager_region {
    struct range range;
    size_t page_bytes;
    struct anchor *anchor;
    struct protections *protections; // NULL unless the tracker uses protection faults.
    enum mechanism mechanism;
    struct holder *pins; // NULL unless the mechanism is `protect`.
    pid_t daemon;
};

// Has SIGSEGV inside the region handled for its tracker. Returns 0, or -EMFILE for one too many.
int faults_catch(struct upager_region *region);
void faults_release(const struct upager_region *region);

#endif
