/* Plays mesh nodes on the rig. Frames are built here, without the driver's code. */
#pragma once

#include "tests/unit/rig.h"

#define MESH_PORT "option network 010203040506\noption hub_sn 00000001\n"
#define NODE "14070001"
#define OTHER_NODE "14070002"

/* Sends 5A, these bytes, their XOR and A5. */
void mesh_send(struct rig *rig, const char *format, ...) PRINTF_LIKE(2);
/* A long frame to the hub, from a node that speaks from c801. */
void mesh_say(struct rig *rig, const char *sn, const char *data);
void mesh_say_short(struct rig *rig, const char *sn, const char *data);
/* Returns the data of the hub's answer. */
const char *mesh_join(struct rig *rig, const char *sn);
/* A port that NODE has joined as number 1. */
struct rig *mesh_rig(const char *options);
/* The data of each long frame sent since the last call, in hex, with spaces between frames. The
 * text lasts until the next call. */
const char *mesh_heard(struct rig *rig);

#define assert_heard(rig, data) ck_assert_str_eq(mesh_heard(rig), data)
#define assert_reply(rig, id, members) assert_members(rig_reply(rig, id), members)
