// The parts of far memory that need no server: URLs, hash slots and the cipher.
#include <stdio.h>

#include "pager/os/bounds.h"
#include "pager/store/cipher.h"
#include "pager/store/redis/nodes.h"
#include "tests/unit/unit.h"

static const struct {
    const char *url;
    const char *left; // What remains of it.
    const char *name;
    const char *user;
    const char *password;
    uint32_t database;
} good_urls[] = {
    {"redis://far", "redis://far", "far:6379", "", "", 0},
    {"REDIS://far:7000/", "REDIS://far:7000/", "far:7000", "", "", 0},
    {"valkey://[::1]:7000/12", "valkey://[::1]:7000/12", "[::1]:7000", "", "", 12},
    {"redis://:word@far", "redis://far", "far:6379", "", "word", 0},
    {"redis://word@far?db=2", "redis://far?db=2", "far:6379", "", "word", 2},
    {"redis://m%65:a:b/c@d%40%@far:1/3", "redis://far:1/3", "far:1", "me", "a:b/c@d@%", 3},
    {"unix:///run/a@/b", "unix:///run/a@/b", "/run/a@/b", "", "", 0},
    {"unix:///me:a/b@/run/s", "unix:///run/s", "/run/s", "me", "a/b", 0},
    {"unix:///word@/s", "unix:///s", "/s", "", "word", 0},
    {"unix:///a:b", "unix:///a:b", "/a:b", "", "", 0},
    {"redis+unix://me:word@/a%20b?db=1", "redis+unix:///a%20b?db=1", "/a b", "me", "word", 1},
};

START_TEST(a_url_is_read_and_its_login_wiped)
{
    char url[64] = "";
    char left[sizeof url] = "";
    snprintf(url, sizeof url, "%s", good_urls[_i].url);
    snprintf(left, sizeof left, "%s", good_urls[_i].left);
    struct redis_address address;
    ck_assert_pstr_eq(redis_address_take(url, &address), NULL);
    ck_assert_mem_eq(url, left, sizeof url);
    const struct endpoint_name name = endpoint_name(&address.endpoint);
    ck_assert_str_eq(name.text, good_urls[_i].name);
    ck_assert_str_eq(address.login.user, good_urls[_i].user);
    ck_assert_str_eq(address.login.password, good_urls[_i].password);
    ck_assert_uint_eq(address.database, good_urls[_i].database);
    ck_assert(redis_address_is_sound(&address));
}
END_TEST

// Each %0NNNd grows into that many digits.
static const char *const bad_urls[][2] = {
    {"", "not the URL"},
    {"far:6379", "not the URL"},
    {"redis://", "no host"},
    {"redis://[::1", "no host"},
    {"redis://far:0", "port"},
    {"redis://far:65536", "port"},
    {"redis://far:-1", "port"},
    {"redis://far:1x", "port"},
    {"redis://far/x", "database"},
    {"redis://far/99999999999", "database"},
    {"redis://:a%%00b@far", "password"},
    {"redis://:%0513d@far", "too long"},
    {"redis://%0256d", "too long"},
    {"unix:///me:word@run/s", "absolute"},
    {"unix:///%0107d", "longer"},
};

START_TEST(a_bad_url_is_refused_for_its_fault)
{
    char url[1024];
    snprintf(url, sizeof url, bad_urls[_i][0], 0);
    struct redis_address address;
    const char *const phrase = redis_address_take(url, &address);
    ck_assert_msg(phrase && strstr(phrase, bad_urls[_i][1]), "%s gives %s", bad_urls[_i][0],
                  phrase ? phrase : "nothing");
}
END_TEST

START_TEST(hash_slots_follow_crc16_xmodem)
{
    ck_assert_uint_eq(hash_slot("123456789"), 0x31c3); // The algorithm's check value.
}
END_TEST

START_TEST(a_block_opens_only_as_it_was_sealed)
{
    struct cipher *const ours = cipher_create();
    struct cipher *const other = cipher_create();
    const uint8_t plain[PAGE_BYTES] = {1, 2, 3};
    uint8_t sealed[PAGE_BYTES];
    uint8_t tag[CIPHER_TAG_BYTES];
    uint8_t opened[PAGE_BYTES];
    const uint64_t serial = cipher_next_serial(ours);
    cipher_seal(ours, serial, plain, sealed, tag);
    ck_assert_mem_ne(sealed, plain, PAGE_BYTES);
    ck_assert(!cipher_open(ours, cipher_next_serial(ours), sealed, tag, opened));
    ck_assert(!cipher_open(other, serial, sealed, tag, opened));
    uint8_t *const places[] = {&sealed[0], &sealed[PAGE_BYTES - 1], &tag[5]};
    for (size_t i = 0; i < LENGTH_OF(places); i++) {
        *places[i] ^= 1;
        ck_assert(!cipher_open(ours, serial, sealed, tag, opened));
        *places[i] ^= 1;
    }
    ck_assert(cipher_open(ours, serial, sealed, tag, opened));
    ck_assert_mem_eq(opened, plain, PAGE_BYTES);
    cipher_destroy(ours);
    cipher_destroy(other);
}
END_TEST

Suite *test_suite(void)
{
    Suite *const suite = suite_create("redis");
    TCase *const tests = tcase_create("redis");
    tcase_add_loop_test(tests, a_url_is_read_and_its_login_wiped, 0, (int)LENGTH_OF(good_urls));
    tcase_add_loop_test(tests, a_bad_url_is_refused_for_its_fault, 0, (int)LENGTH_OF(bad_urls));
    tcase_add_test(tests, hash_slots_follow_crc16_xmodem);
    tcase_add_test(tests, a_block_opens_only_as_it_was_sealed);
    suite_add_tcase(suite, tests);
    return suite;
}
