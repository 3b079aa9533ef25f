// What the three parties to a submission share.
#include "pager/broker/submission.h"

#include <poll.h>
#include <stdio.h>
#include <string.h>

bool submission_address(struct sockaddr_un *address, const char *path)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    return (size_t)snprintf(address->sun_path, sizeof address->sun_path, "%s", path) <
           sizeof address->sun_path;
}

int submission_receive(int fd, struct packet *packet)
{
    struct pollfd polled = {.fd = fd, .events = POLLIN};
    packet->descriptor_count = 0;
    return poll(&polled, 1, SUBMISSION_PATIENCE_S * 1000) > 0 ? packet_receive(fd, packet)
                                                              : -ETIMEDOUT;
}

void submission_refuse(int fd, int error, const char *sentence)
{
    packet_send(fd, &(struct packet){.message = {.kind = WIRE_FAILURE, .value = error},
                                     .payload = (char *)sentence,
                                     .payload_bytes = strlen(sentence)});
}
