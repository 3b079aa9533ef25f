// Pages going out. The evictor serves the whole job, and each address space has an outflow.
#ifndef UPAGER_ENGINE_EVICT_EVICT_H
#define UPAGER_ENGINE_EVICT_EVICT_H

#include "pager/engine/budget/budget.h"
#include "pager/engine/evict/arm.h"

struct evictor;
struct outflow;

// NULL if memory runs out. It is freed with free(), after its outflows.
struct evictor *evictor_create(struct context *context, struct pages *pages, struct budget *budget);

// Chooses as many victims as the budget says must go. Returns whether it got anywhere.
bool evictor_choose(struct evictor *evictor, const struct demand *demand);
// Chooses every page in `range`, whatever the policy thinks.
void evictor_choose_range(struct evictor *evictor, struct ledger *ledger, struct range range);

// Gives the cleaner its turn. Returns whether it cleaned anything.
bool evictor_clean(struct evictor *evictor, const struct demand *demand);
// Stores and frees some detached victims.
bool evictor_store(struct evictor *evictor, const struct demand *demand);
// Brings M up to date, if the tracker scans and that is due or `forced`.
void evictor_scan(struct evictor *evictor, bool forced);

// The victims that an agent can be expected to take soon.
uint32_t evictor_count_leaving(const struct evictor *evictor);
// The same for pages that will be packed on their way to standby.
uint32_t evictor_count_packing(const struct evictor *evictor);

// NULL if memory runs out.
struct outflow *outflow_create(struct evictor *evictor, struct order *order,
                               struct armoury *armoury);
void outflow_destroy(struct outflow *outflow);

// Gives the agent its next order, if there is work and it has none. Returns whether it got
// anywhere.
bool outflow_post(struct outflow *outflow, const struct demand *demand);
// Books the outcomes of a finished order. Returns whether there was one.
bool outflow_absorb(struct outflow *outflow);

// To be called at every turn, and just before the link is disconnected.
void outflow_review(struct outflow *outflow, bool faults_waiting);
void outflow_lose_agent(struct outflow *outflow);

uint64_t outflow_abandoned_pages(const struct outflow *outflow);

#endif
