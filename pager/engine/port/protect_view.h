// The state of a `protect` port, and the view that it gives the engine: the process as it would
// look without the pager's protections.
#ifndef UPAGER_ENGINE_PORT_PROTECT_VIEW_H
#define UPAGER_ENGINE_PORT_PROTECT_VIEW_H

#include "pager/engine/port/openness.h"
#include "pager/engine/port/report_port.h"

struct protect_port {
    struct report_port base;
    struct openness openness;
    struct range_set leaving; // The pages of the posted order. They must not be opened.
    uint32_t queued;
    uint64_t waiting[FAULT_SLOTS]; // The page that each slot's thread waits for, or 0.
    uint32_t waiting_end;          // No later slot is in use.
    struct openness surveyed;      // The protections of the mappings that were last read.
};

static inline struct protect_port *own(struct report_port *port)
{
    return (struct protect_port *)port;
}

static inline bool allocated(const struct protect_port *port, bool done)
{
    return context_allocated(port->base.port.context, done);
}

// As in struct view_type.
int protect_view_mappings(struct view *view, const struct range_set *known, mapping_visitor *visit,
                          void *context);
int protect_view_present(struct view *view, struct range range, run_visitor *visit, void *context);

#endif
