/* What the tracker tests share: a port with a tracker on it, and frames built from hex. */
#pragma once

#include "tests/unit/rig.h"

#define IMEI "123456789012345"
#define OTHER_IMEI "860000000000002"
#define LISTENER "option listen 127.0.0.1:5023\n"

/* Blocks: 2026-03-14T15:00:00Z, at 10.5 N 20.25 E, in cell 43981 */
#define TIME "1a030e0f0000"
#define GPS "c801206420022c2ed028145a"
#define CELL "000101123400abcd"
#define SOS "16" TIME GPS "09" CELL "660604 0102"

/* A listener whose line 0 has logged in as IMEI. */
struct rig *tracker_rig(const char *options);
void tracker_log_in(struct rig *rig, int line, const char *imei);
/* `body` is the number and the content, in hex. The serial is 7. */
void tracker_send(struct rig *rig, int line, const char *body);
void tracker_send_bytes(struct rig *rig, int line, const struct buffer *body);
void tracker_say(struct rig *rig, int line, uint32_t flag, const char *text);
