/* What the two bare publishers share: PROGRAM BROKER_PORT CA CERT KEY.
 *
 * Each reads a count from standard input, publishes that many copies of one reading at QoS 1 with
 * 64 in flight, and waits for the next count. */
#pragma once

#include <stdio.h>
#include <stdlib.h>

enum {
    WINDOW = 64
};

static const char TOPIC[] = "fieldbridge/gw/device/line-03e9/event/rms";
static const char PAYLOAD[] =
    "{\"run\":\"9f3c2a71\",\"seq\":10000,\"time\":\"2026-12-21T12:00:00.123Z\",\"gateway\":\"gw\","
    "\"device\":\"line-03e9\",\"type\":\"rms\",\"data\":{\"error\":0,\"device_time\":"
    "\"2026-03-14T15:00:00Z\",\"channels\":[{\"channel\":2,\"value\":1000},{\"channel\":3,"
    "\"value\":219}]}}";

/* 0 at the end of the input. */
static inline long next_count(void)
{
    char line[32];
    return fgets(line, sizeof line, stdin) ? strtol(line, NULL, 10) : 0;
}
