// The lookout, over two ports whose descriptors the test makes fire.
#include <poll.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

#include "pager/engine/lookout.h"
#include "tests/unit/engine_scene.h"

enum { BUSY, OTHER, PORTS, MANY = 20, SOON_US = 10, LATER_US = 100, MUCH_LATER_US = 10000 };

static struct {
    struct lookout lookout;
    struct rooms rooms;
    struct spaces spaces;
    struct space members[PORTS];
    int descriptors[PORTS];
} scene;

static struct port *port_of(int member)
{
    return scene.members[member].parts.port;
}

static void set_up(void)
{
    start();
    const struct array_process *const owners[PORTS] = {process, rig_fork(&rig, process)};
    rig_drain(&rig);
    scene.rooms.epoll_fd = epoll_create1(0);
    TAILQ_INIT(&scene.spaces.list);
    for (int i = 0; i < PORTS; i++) {
        scene.members[i] = *rig_space(&rig, owners[i]);
        TAILQ_INSERT_TAIL(&scene.spaces.list, &scene.members[i], peers);
        scene.descriptors[i] = eventfd(0, 0);
        struct epoll_event interest = {.events = EPOLLIN | EPOLLET, .data.ptr = port_of(i)};
        ck_assert_int_eq(
            epoll_ctl(scene.rooms.epoll_fd, EPOLL_CTL_ADD, scene.descriptors[i], &interest), 0);
    }
    struct context *const context = &scene.rooms.context;
    context->usher = usher_create((struct chore){0});
    context->now_us = clock_now_us();
    usher_begin_wake(context->usher, -1, page_at(0)); // Now it counts as being in use.
    usher_end_wake(context->usher);
}

static void tear_down(void)
{
    usher_destroy(scene.rooms.context.usher);
    stop();
}

static void fire(int member)
{
    ck_assert_int_eq(eventfd_write(scene.descriptors[member], 1), 0);
}

// Returns the ports that are to be read, a bit for each.
static unsigned look_after(uint64_t pause_us)
{
    scene.rooms.context.now_us += pause_us;
    port_of(BUSY)->readable = port_of(OTHER)->readable = false;
    lookout_poll(&scene.lookout, &scene.rooms, &scene.spaces);
    return (unsigned)(port_of(BUSY)->readable << BUSY | port_of(OTHER)->readable << OTHER);
}

static void keep_one_busy(void)
{
    for (int i = 0; i < MANY; i++) {
        fire(BUSY);
        ck_assert_uint_eq(look_after(0), 1 << BUSY);
    }
    look_after(LATER_US);
}

START_TEST(a_busy_port_is_read_unasked_until_its_faults_cease)
{
    fire(BUSY);
    ck_assert_uint_eq(look_after(0), 1 << BUSY);
    ck_assert_uint_eq(look_after(SOON_US), 0);
    keep_one_busy();
    ck_assert_uint_eq(look_after(SOON_US), 1 << BUSY);
    const uint64_t passed_us = EXCESS(clock_now_us(), scene.rooms.context.now_us);
    look_after(passed_us + MUCH_LATER_US);
    ck_assert_uint_eq(look_after(SOON_US), 0);
}
END_TEST

START_TEST(another_ports_news_is_late_but_never_lost)
{
    keep_one_busy();
    fire(OTHER);
    ck_assert_uint_eq(look_after(SOON_US), 1 << BUSY);
    // A daemon that went to sleep now would be woken.
    ck_assert_int_eq(poll(&(struct pollfd){scene.rooms.epoll_fd, POLLIN, 0}, 1, 0), 1);
    ck_assert_uint_eq(look_after(LATER_US), 1 << OTHER);
    fire(OTHER);
    ck_assert_uint_eq(look_after(0), 1 << OTHER);
}
END_TEST

START_TEST(a_port_that_has_gone_is_not_presumed)
{
    keep_one_busy();
    TAILQ_REMOVE(&scene.spaces.list, &scene.members[BUSY], peers);
    fire(OTHER);
    ck_assert_uint_eq(look_after(SOON_US), 1 << OTHER);
}
END_TEST

Suite *test_suite(void)
{
    Suite *const suite = suite_create("lookout");
    TCase *const cases = tcase_create("lookout");
    tcase_add_checked_fixture(cases, set_up, tear_down);
    tcase_add_test(cases, a_busy_port_is_read_unasked_until_its_faults_cease);
    tcase_add_test(cases, another_ports_news_is_late_but_never_lost);
    tcase_add_test(cases, a_port_that_has_gone_is_not_presumed);
    suite_add_tcase(suite, cases);
    return suite;
}
