// The port over a userfaultfd that tells of every fault and every change to the mappings.
#ifndef UPAGER_ENGINE_PORT_UFFD_PORT_H
#define UPAGER_ENGINE_PORT_UFFD_PORT_H

#include "pager/engine/port/channel_link.h"
#include "pager/engine/port/proc_view.h"

// Takes over a userfaultfd that has had no handshake yet. Returns 0 or a negative errno.
int uffd_port_create(int uffd, uint64_t anchor, const struct settings *settings,
                     struct port **port);

// The userfaultfd, which the agent needs too.
int uffd_port_fd(const struct port *port);

// These serve any port that has a userfaultfd.
struct news uffd_port_tell_of_fault(const struct port *port, int uffd,
                                    const struct channel_link *link,
                                    const struct uffd_msg *message);
int uffd_port_allow_writes(const struct port *port, int uffd, struct range range);
int uffd_port_dispatch(int uffd, struct channel_link *link, const struct proc_view *view,
                       const struct fill *fill, struct load *load);
void uffd_port_receive(struct channel_link *link, const struct proc_view *view,
                       const struct fill *fill);

#endif
