// Searches a graph breadth first. Edges join nearby nodes, so the working set is a moving window.
#include "demos/demo.h"
#include "demos/scramble.h"

enum { DEGREE = 14, REACH = 16384 }; // A node takes 64 bytes, so edges span up to 1 MiB.

struct node {
    uint32_t edges[DEGREE];
    uint32_t level; // 1 at the start; 0 until reached.
    uint32_t next;  // The node behind this one in the queue.
};

// The first edge leads to the next node, so that the search reaches all of them.
static uint32_t edge(uint32_t from, uint32_t index, uint32_t count)
{
    const uint64_t to = from + 1 + (index ? scramble((uint64_t)from * DEGREE + index) % REACH : 0);
    return to < count ? (uint32_t)to : from;
}

static void search(struct node *nodes)
{
    nodes[0].level = 1;
    for (uint32_t head = 0, tail = 0;; head = nodes[head].next) {
        for (uint32_t i = 0; i < DEGREE; i++) {
            const uint32_t to = nodes[head].edges[i];
            if (nodes[to].level == 0) {
                nodes[to].level = nodes[head].level + 1;
                nodes[tail].next = to;
                tail = to;
            }
        }
        if (head == tail)
            return;
    }
}

// Levels are the shortest distances if no edge skips a level, and every node but the first has an
// edge from the level before. Edges lead forward, so one pass can mark such nodes in `next`.
static bool check(struct node *nodes, uint32_t count)
{
    const uint32_t has_parent = UINT32_MAX;
    for (uint32_t from = 0; from < count; from++) {
        if (from > 0 && nodes[from].next != has_parent)
            return false;
        for (uint32_t i = 0; i < DEGREE; i++) {
            struct node *const to = &nodes[edge(from, i, count)];
            if (to->level > nodes[from].level + 1)
                return false;
            if (to->level == nodes[from].level + 1)
                to->next = has_parent;
        }
    }
    return nodes[0].level == 1;
}

int main(int argc, char **argv)
{
    struct demo demo = demo_start("graph search", argc, argv);
    struct node *const nodes = demo.memory;
    const uint32_t count = (uint32_t)(demo.bytes / sizeof *nodes);
    for (uint32_t from = 0; from < count; from++)
        for (uint32_t i = 0; i < DEGREE; i++)
            nodes[from].edges[i] = edge(from, i, count);
    search(nodes);
    return demo_finish(&demo, check(nodes, count));
}
