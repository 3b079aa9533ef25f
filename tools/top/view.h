// Lays out a job's status on a screen of any size.
#ifndef UPAGER_TOP_VIEW_H
#define UPAGER_TOP_VIEW_H

#include "tools/top/screen.h"
#include "wire.h"

// Rates are taken since `earlier`. `notice` may be NULL.
void view_draw(struct screen *screen, const struct wire_status *status,
               const struct wire_status *earlier, const char *notice);

#endif
