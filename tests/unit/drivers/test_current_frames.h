/* Builds current-monitor frames for the tests, without the driver's code. */
#pragma once

#include "tests/unit/rig.h"

#define NOW "69b577f0" /* The rig's first moment */

/* The frame in hex. The text lasts until the next call. */
const char *current_frame(unsigned destination, unsigned source, const char *body);
/* The monitor at this address sends a body, opcode first, on line 0. */
void monitor_sends(struct rig *rig, unsigned address, const char *format, ...) PRINTF_LIKE(3);

#define assert_monitor_got(rig, body)                                                              \
    ck_assert_str_eq(rig_sent(rig, 0), current_frame(7, 0x1001, body))
