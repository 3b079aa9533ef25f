// A shared daemon's socket file.
#ifndef UPAGER_BROKER_DOOR_H
#define UPAGER_BROKER_DOOR_H

#include <stdbool.h>
#include <sys/stat.h>

#include "wire.h"

#define NO_GROUP ((gid_t)-1)

struct door {
    int fd;
    const char *path;
    struct stat file;
};

// Listens at `path`, for root and `group`. Replaces a socket that nobody listens at, and nothing
// else. Returns false after writing a sentence.
bool door_open(struct door *door, const char *path, gid_t group, char problem[WIRE_TEXT_BYTES]);

// Removes the file, unless another has taken its place.
void door_close(struct door *door);

// Closes a client's connection, without waiting for anything that the client has left in it.
void door_hang_up(int fd);

#endif
