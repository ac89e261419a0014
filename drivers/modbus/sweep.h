/* One pass over a device's points, for a poll or a `read`: plans the reads and gathers what they
 * bring. It does no I/O. The port's thread. */
#pragma once

#include "drivers/modbus/settings.h"

/* A zeroed sweep is not running. */
struct sweep {
    const struct slave_settings *slave;
    bool *splits;        /* The device's: which places in `sorted` never join the one before */
    uint8_t *image;      /* Each point's items, at its offset */
    const char **errors; /* By point index: NULL once it has a value */
    size_t first, end;   /* The places in `sorted` that the current read covers */
    struct span span;    /* Of the current read */
    bool answered;       /* The device has given a sound answer. */
};

/* Starts with no point wanted. */
void sweep_start(struct sweep *sweep, const struct slave_settings *slave, bool *splits);
/* NULL wants them all. At least one must be wanted before the first read. */
void sweep_want(struct sweep *sweep, const struct point *point);
void sweep_plan(struct sweep *sweep, struct query *query);
/* Takes the last word on the planned read, and returns whether there is more to read. */
bool sweep_take(struct sweep *sweep, const struct answer *answer);
/* Adds `values`, with those that `chosen` marks by index (NULL for all), and `errors` if there
 * are any. Returns the number of values. */
size_t sweep_to_json(const struct sweep *sweep, const bool *chosen, struct buffer *out);
void sweep_free(struct sweep *sweep);
