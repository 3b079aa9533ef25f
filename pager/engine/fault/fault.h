// Pages coming in. The inflow serves the whole job, and each address space has its faults.
#ifndef UPAGER_ENGINE_FAULT_FAULT_H
#define UPAGER_ENGINE_FAULT_FAULT_H

#include "pager/engine/evict/arm.h"
#include "pager/engine/fault/prefetch.h"

struct inflow;
struct faults;

// The parts of one address space that a fault is served with.
struct fault_parts {
    struct order *order;
    struct armoury *armoury;
    struct streams *streams;
};

// NULL if memory runs out. It is freed with free(), after its faults.
struct inflow *inflow_create(struct context *context, struct budget *budget, struct filler *filler);
// Goes before each round of faults_serve.
void inflow_begin_turn(struct inflow *inflow);
// Fills in the part of `demand` that is about faults.
void inflow_describe(const struct inflow *inflow, struct demand *demand);
bool inflow_has_served(const struct inflow *inflow);
// Brings the time for which faults have been waiting up to date in the statistics.
void inflow_count_stall(struct inflow *inflow);
const struct latency *inflow_latency(const struct inflow *inflow);

// NULL if memory runs out.
struct faults *faults_create(struct inflow *inflow, struct fault_parts parts);
void faults_destroy(struct faults *faults);

void faults_add(struct faults *faults, const struct news *news);
// Serves those that can be served now. Returns whether there were any, or will be at the next turn.
bool faults_serve(struct faults *faults);
bool faults_are_waiting(const struct faults *faults);
uint64_t faults_served(const struct faults *faults);

// Books a protection fault that the program's handler has passed on. Returns the protection to give
// its unit.
int faults_touch(struct faults *faults, uint64_t address, bool write);

#endif
