// A failure on its way to the user.
#include "pager/os/problem.h"

#include <stdarg.h>
#include <stdio.h>

bool refuse(char problem[WIRE_TEXT_BYTES], const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(problem, WIRE_TEXT_BYTES, format, arguments);
    va_end(arguments);
    return false;
}
