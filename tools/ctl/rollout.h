/* One run of `upgrade`: which jobs it takes, and which of them earlier runs have begun. Main
 * thread.
 *
 * A job's id starts with a digest of its arguments. The gateway lists the ids that it remembers, so
 * any run, from any machine, recognises the same upgrade without keeping a file. */
#pragma once

#include "tools/ctl/image_file.h"
#include "tools/ctl/session.h"

struct job {
    struct node node;
    struct rollout *rollout;
    struct target target;
    json_object *arguments;
    char id[COMMAND_ID_SIZE];
    bool running;         /* Since an earlier run */
    char done_at[32];     /* Empty unless an earlier run's job succeeded */
    struct call *call;    /* NULL until it is started or rejoined */
    int status;           /* Not 0 if it could not be started, */
    struct failure error; /* and why. */
    int64_t done, total;  /* In bytes; 0 for a station */
    bool reported;        /* `done` has come from the gateway. */
    char stage[32];       /* What was last shown of it */
};

struct rollout {
    struct session session;
    const char *url; /* NULL when an image is pushed */
    struct image_file image;
    struct target *targets; /* As typed: a device may be a pattern. */
    size_t target_count;
    char **assignments;
    size_t assignment_count;
    struct list jobs;
};

/* Fills `jobs`. Returns 0, or an exit status after it has printed why. A gateway that is out of
 * reach does not stop the others: its jobs get their `status`. */
int rollout_plan(struct rollout *rollout);
void rollout_free(struct rollout *rollout);

static inline struct job *job_of(struct node *node)
{
    return CONTAINER_OF(node, struct job, node);
}

static inline bool job_is_new(const struct job *job)
{
    return !job->status && !job->running && !job->done_at[0] && !job->call;
}
