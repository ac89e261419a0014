#include "drivers/modbus/master.h"

#include <stdlib.h>

enum {
    BACKOFF_LIMIT_MS = 30000,
    /* Polls stand back while the ledger records a write, and look again in case it is dropped. */
    YIELD_MS = 20,
};

static struct timers *timers_of(const struct slave *slave)
{
    return host_timers(slave->master->host);
}

/* Turns are taken from a timer, so that a command that is waiting gets in between any two. */
static void offer_turn(struct master *master)
{
    timer_start(host_timers(master->host), &master->turn, 0);
}

bool master_repeats(const struct host *host, int *repeats, const struct answer *answer)
{
    if (answer_is_sound(answer)) {
        *repeats = 0;
        return false;
    }
    if (*repeats >= host_port(host)->retries)
        return false;
    ++*repeats;
    return true;
}

/* The schedule */

/* Returns how many moments on the schedule have passed since it was last called. */
static int64_t await_next_slot(struct slave *slave)
{
    int64_t now_ms = timers_of(slave)->now_ms;
    int64_t interval_ms = slave->settings->interval_ms;
    int64_t passed = (now_ms - slave->slot_ms) / interval_ms;
    slave->slot_ms += passed * interval_ms;
    timer_start(timers_of(slave), &slave->due, slave->slot_ms + interval_ms - now_ms);
    return passed;
}

static void poll_due(struct timer *timer)
{
    struct slave *slave = CONTAINER_OF(timer, struct slave, due);
    struct master *master = slave->master;
    bool still_queued = list_holds(&master->queue, &slave->in_queue);
    int64_t due = slave->backoff_ms ? 0 : await_next_slot(slave);
    for (int64_t skipped = due - !still_queued; skipped > 0; skipped--)
        host_count(master->host, "skipped_polls");
    if (!still_queued)
        list_append(&master->queue, &slave->in_queue);
    offer_turn(master);
}

/* One lost frame is made good quickly. From then on, a dead device gets under a tenth of the
 * line's time, and less each time. */
static void back_off(struct slave *slave)
{
    int64_t timeout_ms = host_port(slave->master->host)->timeout_ms;
    if (!slave->backoff_ms)
        slave->backoff_ms = timeout_ms * 2;
    else
        slave->backoff_ms *= slave->backoff_ms == timeout_ms * 2 ? 5 : 2;
    if (slave->backoff_ms > BACKOFF_LIMIT_MS)
        slave->backoff_ms = BACKOFF_LIMIT_MS;
    timer_start(timers_of(slave), &slave->due, slave->backoff_ms);
}

/* Presence */

static void mark_heard(struct slave *slave)
{
    link_hear(host_own_link(slave->master->host), slave->settings->name);
    slave->heard = true;
    if (slave->backoff_ms) {
        slave->backoff_ms = 0;
        await_next_slot(slave);
    }
}

static void mark_silent(struct slave *slave)
{
    struct host *host = slave->master->host;
    const struct master_settings *settings = host_settings(host);
    if (!settings->patient || !slave->heard)
        host_set_offline(host, slave->settings->name);
    changes_forget(&slave->changes);
}

/* Polls */

static void publish_reading(struct slave *slave)
{
    struct host *host = slave->master->host;
    bool on_change = slave->settings->report == REPORT_CHANGE;
    if (on_change && !changes_choose(&slave->changes, &slave->poll, timers_of(slave)->now_ms))
        return;
    struct buffer data = {0};
    sweep_to_json(&slave->poll, on_change ? slave->changes.chosen : NULL, &data);
    host_publish(
        host, &(struct event){host_find_device(host, slave->settings->name), "reading", data.data});
    buffer_free(&data);
}

static void end_poll(struct slave *slave)
{
    if (slave->poll.answered)
        publish_reading(slave);
    sweep_free(&slave->poll);
    list_remove(&slave->master->queue, &slave->in_queue);
}

static void continue_poll(struct slave *slave, const struct answer *answer)
{
    struct host *host = slave->master->host;
    /* A repeat is for damage on the way. Silence, or a device known to be down, gets none. */
    bool may_repeat = answer->verdict != ANSWER_MISSING && !slave->backoff_ms;
    if ((may_repeat && master_repeats(host, &slave->repeats, answer)) ||
        sweep_take(&slave->poll, answer))
        return;
    if (!slave->poll.answered) {
        host_complain(host, "device %s (unit %d) gives no valid answer: %s", slave->settings->name,
                      slave->settings->unit, answer->error);
        mark_silent(slave);
        back_off(slave);
    }
    end_poll(slave);
}

static void plan_poll(struct slave *slave, struct query *query)
{
    if (!slave->poll.slave) {
        sweep_start(&slave->poll, slave->settings, slave->splits);
        sweep_want(&slave->poll, NULL);
        slave->repeats = 0;
    }
    sweep_plan(&slave->poll, query);
}

/* The bus */

static struct request *request_at_work(const struct master *master)
{
    return link_outstanding(host_own_link(master->host));
}

static const struct procedure *procedure_of(const struct request *request)
{
    return request_command(request)->detail;
}

/* Asks for the request, or for the slave's poll if that is NULL. A unit that is resting is passed
 * over, and `wait_ms` lowered to the end of its rest. */
static bool try_to_ask(struct slave *slave, struct request *request, int64_t *wait_ms)
{
    struct master *master = slave->master;
    int64_t rest_ms = bus_wait_ms(&master->bus, slave->settings->unit);
    if (rest_ms) {
        *wait_ms = rest_ms < *wait_ms ? rest_ms : *wait_ms;
        return false;
    }
    struct query query;
    if (request)
        procedure_of(request)->plan(&master->task, request, &query);
    else
        plan_poll(slave, &query);
    master->asker = request ? ASKER_TASK : ASKER_POLL;
    master->asked = slave;
    bus_ask(&master->bus, &query);
    return true;
}

static void take_turn(struct timer *timer)
{
    struct master *master = CONTAINER_OF(timer, struct master, turn);
    struct request *request = request_at_work(master);
    int64_t wait_ms = INT64_MAX;
    if (!bus_is_ready(&master->bus))
        return;
    if (!request && link_has_requests(host_own_link(master->host))) {
        timer_start(host_timers(master->host), timer, YIELD_MS);
        return;
    }
    if (request && try_to_ask(master->task.slave, request, &wait_ms))
        return;
    list_each (node, &master->queue) {
        if (try_to_ask(CONTAINER_OF(node, struct slave, in_queue), NULL, &wait_ms))
            return;
    }
    if (wait_ms != INT64_MAX)
        timer_start(host_timers(master->host), timer, wait_ms);
}

static void bus_answered(struct bus *bus, const struct answer *answer)
{
    struct master *master = CONTAINER_OF(bus, struct master, bus);
    struct request *request = request_at_work(master);
    struct slave *slave = master->asked;
    if (answer_is_sound(answer))
        mark_heard(slave);
    else if (!slave->settings->profile->count)
        mark_silent(slave); /* It has no poll to find that out. */
    if (master->asker == ASKER_POLL)
        continue_poll(slave, answer);
    else if (master->asker == ASKER_TASK && request)
        procedure_of(request)->take(&master->task, request, answer);
    offer_turn(master);
}

static void bus_opened(struct bus *bus, bool fresh)
{
    struct master *master = CONTAINER_OF(bus, struct master, bus);
    for (size_t i = 0; fresh && i < master->slave_count; i++) {
        struct slave *slave = &master->slaves[i];
        int64_t wait_ms = bus_wait_ms(bus, slave->settings->unit);
        slave->backoff_ms = 0;
        slave->slot_ms = timers_of(slave)->now_ms + wait_ms;
        if (slave->settings->profile->count)
            timer_start(timers_of(slave), &slave->due, wait_ms);
    }
    offer_turn(master);
}

static void suspend_polls(struct master *master)
{
    list_each (node, &master->queue)
        end_poll(CONTAINER_OF(node, struct slave, in_queue));
    for (size_t i = 0; i < master->slave_count; i++) {
        timer_stop(host_timers(master->host), &master->slaves[i].due);
        changes_forget(&master->slaves[i].changes);
    }
}

static void bus_failed(struct bus *bus)
{
    struct master *master = CONTAINER_OF(bus, struct master, bus);
    struct request *request = request_at_work(master);
    suspend_polls(master);
    for (size_t i = 0; i < master->slave_count; i++) {
        master->slaves[i].heard = false;
        mark_silent(&master->slaves[i]);
    }
    /* What a write has fetched goes stale, and the rest of one that has begun must not go out at
     * some unknown later time. */
    master->task.fetched = false;
    if (request && master->task.written)
        procedure_of(request)->take(&master->task, request, NULL);
}

/* Commands, and the port's life */

struct slave *master_find_slave(const struct request *request)
{
    const struct master *master = host_state(request_host(request));
    const char *name = device_address(request_device(request));
    for (size_t i = 0; i < master->slave_count; i++) {
        if (strcmp(master->slaves[i].settings->name, name) == 0)
            return &master->slaves[i];
    }
    return NULL;
}

static void clear_task(struct task *task)
{
    sweep_free(&task->sweep);
    buffer_free(&task->confirmed);
    *task = (struct task){0};
}

struct task *master_begin_task(struct request *request)
{
    struct master *master = host_state(request_host(request));
    /* The request before may have expired with its query still on the bus. */
    if (master->asker == ASKER_TASK)
        master->asker = ASKER_GONE;
    clear_task(&master->task);
    master->task.slave = master_find_slave(request);
    offer_turn(master);
    return &master->task;
}

void master_start(struct host *host)
{
    const struct master_settings *settings = host_settings(host);
    struct master *master = host_state(host);
    master->host = host;
    master->turn.expired = take_turn;
    master->slave_count = settings->slave_count;
    master->slaves = memory_zeroed(master->slave_count * sizeof *master->slaves);
    for (size_t i = 0; i < master->slave_count; i++) {
        struct slave *slave = &master->slaves[i];
        *slave = (struct slave){&settings->slaves[i], master, {.expired = poll_due}};
        slave->splits = memory_zeroed(slave->settings->profile->count * sizeof *slave->splits);
    }
    master->bus.opened = bus_opened;
    master->bus.failed = bus_failed;
    master->bus.answered = bus_answered;
    bus_start(&master->bus, host, settings->echo);
}

void master_stop(struct host *host)
{
    struct master *master = host_state(host);
    bus_stop(&master->bus);
    timer_stop(host_timers(host), &master->turn);
    suspend_polls(master);
    clear_task(&master->task);
    for (size_t i = 0; i < master->slave_count; i++)
        free(master->slaves[i].splits);
    free(master->slaves);
}
