// A backing in memory whose transfers end late and out of order, and often fail.
#ifndef UPAGER_TESTS_FITFUL_BACKING_H
#define UPAGER_TESTS_FITFUL_BACKING_H

#include "pager/store/backing.h"

struct backing *fitful_create(void);

#endif
