// The time-outs on an agent.
#include "pager/engine/evict/stall.h"

enum {
    STOP_CHECK_US = 20000, // An order that takes this long may have met a stopped process.
    PUT_OFF_PATIENCE_US = 200000,
    SUMMONS_PATIENCE_US = 200000,
    AGENT_PATIENCE_US = 2 * SECOND_US,
    LOST_ORDER_PATIENCE_US = 5 * SECOND_US,
    TRIM_PERIOD_US = 100000,
    CONGESTION_US = 500,
};

static struct port *port_of(const struct stall *stall)
{
    return ledger_port(layout_ledger(order_layout(stall->order)));
}

void stall_note_agentless(struct stall *stall)
{
    stall->agentless_since_us = clock_now_us();
}

void stall_note_outcome(struct stall *stall, bool put_off)
{
    if (!put_off || stall->put_off_since_us == 0)
        stall->put_off_since_us = put_off ? port_of(stall)->context->now_us : 0;
    const struct batch *const batch = order_batch(stall->order);
    if (batch->kind == ORDER_DETACH)
        stall->needed_pages = MAX(stall->needed_pages, batch->page_count);
    stall->buffer_pages = MAX(stall->buffer_pages, stall->needed_pages);
}

static bool is_stopped(struct view *view)
{
    struct condition condition;
    return view->type->condition(view, &condition) == 0 && condition.stopped;
}

static bool is_stalled(struct stall *stall, const struct port *port)
{
    struct context *const context = port->context;
    const uint64_t posted_us = order_posted_us(stall->order);
    if (!port->link->connected)
        return !order_is_idle(stall->order) &&
               context_has_reached(context, stall->agentless_since_us + SUMMONS_PATIENCE_US);
    // The thread that keeps the agent from working may itself be waiting for room.
    if (stall->put_off_since_us != 0)
        return context_has_reached(context, stall->put_off_since_us + PUT_OFF_PATIENCE_US);
    if (!order_is_outstanding(stall->order) ||
        !context_has_reached(context, posted_us + STOP_CHECK_US))
        return false;
    if (stall->stalled || !context_has_reached(context, stall->check_due_us))
        return stall->stalled;
    stall->check_due_us = context->now_us + STOP_CHECK_US;
    context_call_again(context, stall->check_due_us);
    return context->now_us > posted_us + AGENT_PATIENCE_US || is_stopped(port->view);
}

// The buffer counts against the limit. A stream's orders fill it, and other orders a small part.
static void trim_buffer(struct stall *stall, const struct port *port)
{
    if (context_has_reached(port->context, stall->trimmed_us + TRIM_PERIOD_US)) {
        if (stall->needed_pages < stall->buffer_pages)
            port->link->type->trim(port->link, stall->needed_pages);
        stall->buffer_pages = stall->needed_pages;
        stall->needed_pages = 0;
        stall->trimmed_us = port->context->now_us;
    }
    if (stall->buffer_pages > 0)
        context_call_again(port->context, stall->trimmed_us + TRIM_PERIOD_US);
}

void stall_review(struct stall *stall, bool faults_waiting)
{
    struct port *const port = port_of(stall);
    struct context *const context = port->context;
    struct link *const link = port->link;
    const bool idle = order_is_idle(stall->order);
    const bool outstanding = order_is_outstanding(stall->order);
    if (idle)
        stall->put_off_since_us = 0;
    stall->stalled = is_stalled(stall, port);
    if (!link->connected) {
        // The pages of an order that died with its agent are lost, which matters if anyone asks.
        if (outstanding && port_has_news(port) &&
            context_has_reached(context, stall->agentless_since_us + LOST_ORDER_PATIENCE_US))
            context_fail(context, ORDER_LOST, port->view->pid);
        return;
    }
    if (idle && !faults_waiting)
        port_note(port, 0);
    link->type->notify(link, NOTICE_CONGESTED,
                       port->blocked_since_us != 0 &&
                           context->now_us > port->blocked_since_us + CONGESTION_US);
    if (stall->buffer_pages > 0 && !outstanding)
        trim_buffer(stall, port);
}
