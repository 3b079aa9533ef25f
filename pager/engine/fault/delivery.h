// Fills that the porter makes, while the daemon goes on reading, checking and evicting.
//
// The pages of a delivery stay on the books as absent until it is collected. Meanwhile room is
// reserved for them, and the port refuses to fill them in any other way. There are three rules:
//
//   - News is read only during a pause, so an event that overtakes a delivery is still unread when
//     the porter makes its call, and fails it.
//   - The deliveries to an address space are recalled before anything else can change its books or
//     its port: an event, a request, a survey, an agent's coming or going.
//   - None is under way while the daemon sleeps, since nothing would wake it to collect that.
#ifndef UPAGER_ENGINE_FAULT_DELIVERY_H
#define UPAGER_ENGINE_FAULT_DELIVERY_H

#include "pager/engine/fault/fill.h"

struct deliveries;

// NULL if memory runs out. The context gets its porter when one is first needed.
struct deliveries *deliveries_create(struct context *context, struct budget *budget,
                                     struct filler *filler);
void deliveries_destroy(struct deliveries *deliveries);

// Sends off as much of the start of `range` as it can, all of which is ready. Returns where it
// stopped.
uint64_t deliveries_send(struct deliveries *deliveries, struct layout *layout, struct range range,
                         struct filling filling);
// Books those that are done. Returns whether there were any.
bool deliveries_collect(struct deliveries *deliveries);

// Whether the port's news may be read now. If not, the porter is finishing a call.
bool deliveries_pause(struct deliveries *deliveries, const struct port *port);
// Follows the reading of every port's news. If one has had to wait, the pause lasts into the next
// turn, and this returns false.
bool deliveries_resume(struct deliveries *deliveries);
// Leaves the port with none.
void deliveries_recall(struct deliveries *deliveries, const struct port *port);

// Makes one on the caller's thread, if the porter has yet to begin it.
bool deliveries_help(struct deliveries *deliveries);
// Leaves none at all. Returns whether there were any.
bool deliveries_finish(struct deliveries *deliveries);

#endif
