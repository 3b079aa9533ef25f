// A failure on its way to the user: one sentence with its cause and its fix.
#ifndef UPAGER_OS_PROBLEM_H
#define UPAGER_OS_PROBLEM_H

#include <stdbool.h>

#include "wire.h"

// Writes the sentence and returns false.
bool refuse(char problem[WIRE_TEXT_BYTES], const char *format, ...)
    __attribute__((format(printf, 2, 3)));

#endif
