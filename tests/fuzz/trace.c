// Any bytes give references or a problem, never both and never neither. The first byte picks
// options.
#include <stdlib.h>

#include "tools/sim/trace.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!size)
        return 0;
    const struct trace_options options = {
        .page_shift = data[0] & 4 ? 21 : 12,
        .numbers = (enum trace_numbers)(data[0] & 3),
        .column = data[0] & 16 ? "when" : NULL,
        .bare = data[0] & 8,
    };
    struct trace *const trace = trace_open_bytes(data + 1, size - 1, &options);
    if (!trace)
        return 0;
    size_t total = 0;
    const struct reference *references;
    for (size_t count; (count = trace_read(trace, &references)); total += count)
        for (size_t i = 0; i < count; i++)
            if (trace_outcome(trace)->problem[0] ||
                (references[i].block != WHOLE_PAGE &&
                 references[i].block >> (options.page_shift - 12)))
                abort();
    if (!total && !trace_outcome(trace)->problem[0])
        abort();
    trace_close(trace);
    return 0;
}
