// Reads the URL of a Redis server.
#include "pager/store/redis/address.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "pager/os/bounds.h"
#include "wire.h"

enum { DEFAULT_PORT = 6379 };

#define SECURE_SCHEME "rediss:"

static const struct scheme {
    const char *prefix;
    bool local;
} schemes[] = {
    {"redis://", false}, {"valkey://", false}, {"unix://", true}, {"redis+unix://", true}};

// Copies the text up to `end`, and turns each %XX into its byte. False for a NUL or a lack of room.
static bool decode(const char *text, const char *end, char *decoded, size_t room)
{
    size_t length = 0;
    for (; text < end; text++, length++) {
        char byte = *text;
        if (byte == '%' && end - text > 2 && isxdigit((unsigned char)text[1]) &&
            isxdigit((unsigned char)text[2])) {
            byte = (char)strtoul((const char[]){text[1], text[2], '\0'}, NULL, 16);
            text += 2;
        }
        if (byte == '\0' || length + 1 == room)
            return false;
        decoded[length] = byte;
    }
    decoded[length] = '\0';
    return true;
}

// As in redis-cli, a word with no colon is a password.
static bool read_login(const char *text, const char *end, struct redis_login *login)
{
    const char *const colon = memchr(text, ':', (size_t)(end - text));
    return decode(text, colon ? colon : text, login->user, sizeof login->user) &&
           decode(colon ? colon + 1 : text, end, login->password, sizeof login->password);
}

static bool read_number(const char **text, uint32_t most, uint32_t *number)
{
    char *rest;
    const unsigned long value = strtoul(*text, &rest, 10);
    if (!isdigit((unsigned char)**text) || value > most)
        return false;
    *text = rest;
    *number = (uint32_t)value;
    return true;
}

// What may follow the host or the path: nothing, /NUMBER or ?db=NUMBER.
static const char *read_database(const char *text, uint32_t *database)
{
    text += *text == '/';
    if (!*text)
        return NULL;
    text += strncmp(text, "?db=", strlen("?db=")) == 0 ? strlen("?db=") : 0;
    return read_number(&text, INT32_MAX, database) && !*text
               ? NULL
               : "ends in something other than a database's number";
}

static const char *read_host(const char *text, struct redis_address *address)
{
    struct endpoint *const endpoint = &address->endpoint;
    const bool bracketed = *text == '[';
    const char *const host = text + bracketed;
    text = host + strcspn(host, bracketed ? "]" : ":/?");
    if (text == host || (bracketed && *text != ']'))
        return "names no host";
    if (!decode(host, text, endpoint->host, sizeof endpoint->host))
        return "has a host name that is too long";
    text += bracketed;
    endpoint->port = DEFAULT_PORT;
    if (*text == ':') {
        text++;
        if (!read_number(&text, UINT16_MAX, &endpoint->port) || endpoint->port == 0 ||
            !strchr("/?", *text))
            return "has a port that is not a number from 1 to 65535";
    }
    return read_database(text, &address->database);
}

static const char *read_path(const char *text, struct redis_address *address)
{
    const char *const end = strchrnul(text, '?');
    if (*text != '/')
        return "has a socket's path that is not absolute";
    if (!decode(text, end, address->endpoint.host, WIRE_PATH_BYTES))
        return "has a path that is longer than a socket's can be";
    return read_database(end, &address->database);
}

// Removes the text from `start` to `end`, and leaves no trace of it behind the string's new end.
static void cut(char *start, const char *end)
{
    const size_t rest = strlen(end);
    memmove(start, end, rest + 1);
    explicit_bzero(start + rest, (size_t)(end - start));
}

// The @ that ends the login, or NULL. A password may hold a bare @, and so may a socket's path. But
// one whose first name holds a colon or an @ is a login with a slash too many.
static const char *find_login_end(const char *rest, bool local)
{
    if (local && *rest == '/' && strcspn(rest + 1, ":@") >= strcspn(rest + 1, "/"))
        return NULL;
    const char *const before_path = local ? strstr(rest, "@/") : NULL;
    return before_path ? before_path : strrchr(rest, '@');
}

bool redis_text_holds_url(const char *text)
{
    for (size_t i = 0; i < LENGTH_OF(schemes); i++)
        if (strcasestr(text, schemes[i].prefix))
            return true;
    return strcasestr(text, SECURE_SCHEME "//") != NULL;
}

const char *redis_address_take(char *url, struct redis_address *address)
{
    *address = (struct redis_address){0};
    const struct scheme *scheme = schemes;
    while (scheme < schemes + LENGTH_OF(schemes) &&
           strncasecmp(url, scheme->prefix, strlen(scheme->prefix)) != 0)
        scheme++;
    if (scheme == schemes + LENGTH_OF(schemes)) {
        const bool secure = strncasecmp(url, SECURE_SCHEME, strlen(SECURE_SCHEME)) == 0;
        explicit_bzero(url, strlen(url));
        return secure ? "asks for TLS, which is not supported (pages are encrypted without it)"
                      : "is not the URL of a Redis server";
    }
    char *const rest = url + strlen(scheme->prefix);
    const char *const at = find_login_end(rest, scheme->local);
    const bool login_fits =
        !at || read_login(rest + (scheme->local && *rest == '/'), at, &address->login);
    if (at)
        cut(rest, at + 1);
    if (!login_fits)
        return "has a user or password that is too long, or holds %00";
    return (scheme->local ? read_path : read_host)(rest, address);
}

bool redis_address_is_sound(const struct redis_address *address)
{
    const struct endpoint *const endpoint = &address->endpoint;
    return memchr(endpoint->host, '\0', endpoint->port ? sizeof endpoint->host : WIRE_PATH_BYTES) &&
           endpoint->port <= UINT16_MAX && memchr(address->login.user, '\0', REDIS_SECRET_BYTES) &&
           memchr(address->login.password, '\0', REDIS_SECRET_BYTES);
}

struct endpoint_name endpoint_name(const struct endpoint *endpoint)
{
    struct endpoint_name name;
    const bool bracketed = endpoint->port != 0 && strchr(endpoint->host, ':');
    const int length =
        snprintf(name.text, sizeof name.text, bracketed ? "[%.108s]" : "%.108s", endpoint->host);
    if (endpoint->port != 0)
        snprintf(name.text + length, sizeof name.text - (size_t)length, ":%u", endpoint->port);
    return name;
}
