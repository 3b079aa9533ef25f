// The start of a shared daemon's worker: the process that becomes one job's daemon.
#ifndef UPAGER_BROKER_WORKER_H
#define UPAGER_BROKER_WORKER_H

#include "pager/daemon/daemon.h"

// A worker is `upager serve shared SOCKET SWAP_MAX_BYTES`, with the client on its standard input.
#define WORKER_MODE "shared"
enum { WORKER_BROKER_FD = 3 };

// Becomes the client's user, checks its submission and gets a share from the broker. `setup` has
// its link_fd and shared_socket; the rest is filled in, but for `finished`. Returns false after
// writing a sentence.
bool worker_prepare(struct daemon_setup *setup, uint64_t swap_max_bytes,
                    char problem[WIRE_TEXT_BYTES]);

#endif
