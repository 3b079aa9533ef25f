// Where a Redis server is, and who we are to it. Plain data, so that it can cross a socket.
#ifndef UPAGER_STORE_REDIS_ADDRESS_H
#define UPAGER_STORE_REDIS_ADDRESS_H

#include <stdbool.h>
#include <stdint.h>

enum { REDIS_HOST_BYTES = 256, REDIS_SECRET_BYTES = 513 };

// With a port of 0, the host is the path of a Unix socket. An empty host stands for no server.
struct endpoint {
    char host[REDIS_HOST_BYTES];
    uint32_t port;
};

struct redis_login {
    char user[REDIS_SECRET_BYTES]; // Either may be empty.
    char password[REDIS_SECRET_BYTES];
};

struct redis_address {
    struct endpoint endpoint;
    uint32_t database;
    struct redis_login login;
};

struct endpoint_name {
    char text[128];
};

// Reads a URL, and then wipes the user and password out of it, whether it is valid or not. Returns
// NULL, or a phrase on what is wrong that quotes nothing from it.
const char *redis_address_take(char *url, struct redis_address *address);

// Whether there is a server's URL anywhere in it. Then no message may quote it.
bool redis_text_holds_url(const char *text);

// Whether one that came from another process is safe to use.
bool redis_address_is_sound(const struct redis_address *address);

// How messages name it, such as "host:6379".
struct endpoint_name endpoint_name(const struct endpoint *endpoint);

#endif
