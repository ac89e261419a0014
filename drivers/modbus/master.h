/* A Modbus port at work: who is polled when, and whose turn it is on the bus. The port's thread. */
#pragma once

#include "drivers/modbus/bus.h"
#include "drivers/modbus/changes.h"

struct slave {
    const struct slave_settings *settings;
    struct master *master;
    struct timer due;
    struct node in_queue;
    struct sweep poll;
    struct changes changes;
    bool *splits;
    bool heard;         /* Since the line opened */
    int repeats;        /* Of the poll's reads, since the last sound answer */
    int64_t slot_ms;    /* A moment on its schedule, which is this plus any number of intervals */
    int64_t backoff_ms; /* 0 unless its last poll failed */
};

/* The command that has the bus. Its request can vanish, so what it allocates is kept here. */
struct task {
    struct slave *slave;
    int repeats;
    struct sweep sweep;               /* read */
    size_t written;                   /* write: how many values are confirmed */
    struct buffer confirmed;          /* write: those values, as members */
    bool fetched;                     /* write: `items` holds the next point's present content. */
    uint8_t items[VALUE_WIDTH_LIMIT]; /* write */
};

/* A command's `detail`. Both are called for each of its transactions, until `take` ends it. A
 * write that has begun is also given a NULL answer if the line fails between two of them. */
struct procedure {
    void (*plan)(struct task *task, struct request *request, struct query *query);
    void (*take)(struct task *task, struct request *request, const struct answer *answer);
};

struct master {
    struct host *host;
    struct bus bus;
    struct slave *slaves;
    size_t slave_count;
    struct list queue; /* Slaves whose poll is due or under way */
    struct timer turn;
    struct task task;
    enum {
        ASKER_POLL,
        ASKER_TASK,
        ASKER_GONE
    } asker; /* Of the query on the bus */
    struct slave *asked;
};

extern const struct command MASTER_COMMANDS[];

void master_start(struct host *host);
void master_stop(struct host *host);
/* NULL if no `device` section has the name that the request is for. */
struct slave *master_find_slave(const struct request *request);
/* Gives the bus to the request's procedure, ahead of any poll, and returns its fresh task. */
struct task *master_begin_task(struct request *request);
/* Whether a failed read is to be sent again. Counts that in `repeats`, which a sound answer
 * clears. */
bool master_repeats(const struct host *host, int *repeats, const struct answer *answer);
