/* One Modbus transaction at a time, as RTU or TCP, through libmodbus. The port's thread.
 *
 * The wait for an answer is a timer. The thread blocks only from an answer's first byte to its
 * last. */
#pragma once

#include "drivers/modbus/query.h"
#include "drivers/modbus/wire.h"

enum bus_phase {
    BUS_IDLE,
    BUS_HUSHED, /* Has a query, and waits for the line to fall silent. */
    BUS_LISTENING,
};

/* Set the callbacks, then call bus_start(). None of them may call bus_ask(). */
struct bus {
    void (*opened)(struct bus *bus, bool fresh); /* As in struct wire */
    void (*failed)(struct bus *bus);
    void (*answered)(struct bus *bus, const struct answer *answer); /* Once for each query */

    struct wire wire;
    struct _modbus *library;
    bool serial, echoes;
    enum bus_phase phase;
    struct timer timer;
    struct query query;
    struct answer fault; /* The query's outcome, unless something better comes in time */
    uint16_t transaction;
    size_t echo_left;
    int64_t asked_ms, silent_ms;
    int64_t rested_ms[256]; /* By unit: when a late answer is no longer expected */
};

void bus_start(struct bus *bus, struct host *host, bool echoes);
bool bus_is_ready(const struct bus *bus);
/* How long until the unit may be asked; 0 if it may be now. */
int64_t bus_wait_ms(const struct bus *bus, int unit);
/* Only while ready. `answered` may run before this returns. */
void bus_ask(struct bus *bus, const struct query *query);
void bus_stop(struct bus *bus);
