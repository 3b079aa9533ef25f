// Bounds on integers.
#ifndef UPAGER_OS_BOUNDS_H
#define UPAGER_OS_BOUNDS_H

#include <sys/param.h> // MIN and MAX, which evaluate an argument twice.

#define CLAMP(value, least, most) MIN(MAX(value, least), most)
#define LENGTH_OF(array) (sizeof(array) / sizeof *(array))

// a - b, or 0 if that is negative.
#define EXCESS(a, b) ((a) > (b) ? (a) - (b) : 0)

#endif
