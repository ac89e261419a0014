/* The upgrade job: pushes an image to one node or to all, then reads the versions back. The
 * port's thread.
 *
 * A round is one turn on the line, with the host's retries. Between rounds the job rests, so that
 * uploads and other commands get through. */
#pragma once

#include "drivers/mesh/mesh.h"

enum {
    MESH_UPGRADE_NODE_LIMIT = 128
};

struct target {
    uint32_t sn;
    uint8_t version[MESH_VERSION_BYTES]; /* As last read */
    uint8_t readings;
};

struct upgrade {
    /* From the arguments */
    char sha256[SHA256_DIGITS + 1];
    uint8_t kind, version[MESH_VERSION_BYTES];
    uint32_t size;
    int passes, gap_ms;
    bool verify;
    struct target targets[MESH_UPGRADE_NODE_LIMIT];
    size_t target_count;

    /* Where it stands. Versions are read once `offset` has reached `size`. */
    uint32_t offset, saved_offset;
    int pass;
    size_t asking;
    bool in_flight, resting;
    int64_t next_progress_ms;

    /* Since it last advanced */
    int64_t advanced_ms;
    int rounds, ignored_rounds;
    bool heard;

    bool answered;     /* The node has acknowledged a chunk. */
    bool interrupted;  /* The node may have restarted during the push. */
    bool started_over; /* That is done once at most. */
};

/* The command's functions */
bool mesh_upgrade_check(struct request *request, struct failure *failure);
void mesh_upgrade_send(struct request *request);
void mesh_upgrade_timeout(struct request *request);
void mesh_upgrade_resume(struct request *request);
bool mesh_upgrade_take_version(struct request *request, struct message *message);

/* Give a node's job every message of that node. Returns whether it acknowledged the chunk. */
bool mesh_upgrade_hear(struct request *request, const struct mesh_message *message);
