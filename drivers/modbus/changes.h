/* Report on change: what was last published for a device, and what differs from it.
 * The port's thread. */
#pragma once

#include "drivers/modbus/sweep.h"

/* A zeroed one has published nothing. */
struct changes {
    uint8_t *image;
    const char **errors;
    bool *chosen; /* By point index: the result of changes_choose() */
    int64_t refresh_ms;
};

/* Marks the points that are worth publishing, and counts them as published. Returns whether there
 * are any. */
bool changes_choose(struct changes *changes, const struct sweep *poll, int64_t now_ms);
/* The next poll is then published whole. */
void changes_forget(struct changes *changes);
