// Which pages cannot have been written since they were mapped from their copies.
#include "pager/engine/pages/intact.h"

#include "pager/engine/pages/room.h"

void intact_note_protection(const struct frame *frame)
{
    const struct port_traits *const traits = &frame->ledger->port->traits;
    frame_to_change(frame)->intact = traits->writes_wait && !traits->copies_out;
}

// An order to unshare a forked page lifts its protection.
bool intact_victim(const struct frame *frame)
{
    return frame->intact && !frame->forked && frame->copy != NO_COPY &&
           frame->state == PAGE_VICTIM && !(frame->victim_class & CLASS_MODIFIED);
}

// A call that fails may have lifted some of it.
int intact_lift_protection(struct ledger *ledger, struct range range)
{
    for_each_page(address, ledger, range)
        if (frame_at(ledger, address))
            frame_to_change(frame_at(ledger, address))->intact = false;
    return port_protect(ledger->port, range, false);
}
