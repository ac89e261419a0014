#include "tools/ctl/sequence.h"

#include <stdlib.h>

enum gap_kind {
    GAP_OPEN,
    GAP_REPORTED,
    GAP_BEFORE_WATCHING,
};

struct gap {
    struct node node;
    int64_t first, last, since_ms;
    enum gap_kind kind;
};

struct run {
    struct table_entry entry;
    struct node node;
    char *name;
    int64_t highest;
    struct list gaps; /* In rising order */
};

static void report(struct sequences *sequences, const struct run *run, struct gap *gap)
{
    if (gap->kind != GAP_OPEN)
        return;
    gap->kind = GAP_REPORTED;
    if (__builtin_add_overflow(sequences->missing, gap->last - gap->first + 1, &sequences->missing))
        sequences->missing = INT64_MAX;
    sequences->report(run->name, gap->first, gap->last);
}

static void forget_oldest_gap(struct sequences *sequences, struct run *run)
{
    struct gap *gap = CONTAINER_OF(list_take_first(&run->gaps), struct gap, node);
    report(sequences, run, gap);
    free(gap);
}

static void forget_oldest_run(struct sequences *sequences)
{
    struct run *run = CONTAINER_OF(list_take_first(&sequences->by_age), struct run, node);
    while (run->gaps.count)
        forget_oldest_gap(sequences, run);
    table_remove(&sequences->by_name, &run->entry);
    free(run->name);
    free(run);
}

static struct run *touch_run(struct sequences *sequences, const char *name)
{
    struct table_entry *entry = table_find(&sequences->by_name, name);
    struct run *run = entry ? CONTAINER_OF(entry, struct run, entry) : memory_zeroed(sizeof *run);
    if (entry) {
        list_remove(&sequences->by_age, &run->node);
    } else {
        if (sequences->by_age.count == RUN_LIMIT)
            forget_oldest_run(sequences);
        run->name = memory_copy_text(name);
        table_add(&sequences->by_name, &run->entry, run->name);
    }
    list_append(&sequences->by_age, &run->node);
    return run;
}

static void add_gap(struct run *run, struct node *before, struct gap gap)
{
    if (gap.first > gap.last)
        return;
    struct gap *kept = memory_zeroed(sizeof *kept);
    *kept = gap;
    list_insert_before(&run->gaps, before, &kept->node);
}

static enum arrival fill(struct run *run, int64_t seq, int64_t now_ms)
{
    list_each (node, &run->gaps) {
        struct gap *gap = CONTAINER_OF(node, struct gap, node);
        enum gap_kind kind = gap->kind;
        if (seq < gap->first || seq > gap->last)
            continue;
        add_gap(run, node, (struct gap){{0}, gap->first, seq - 1, now_ms, kind});
        /* Whatever follows an event that was seen was sent while we were watching. */
        add_gap(
            run, node,
            (struct gap){{0}, seq + 1, gap->last, now_ms, kind == GAP_REPORTED ? kind : GAP_OPEN});
        list_remove(&run->gaps, node);
        free(gap);
        return kind == GAP_REPORTED ? ARRIVAL_LATE : ARRIVAL_NEW;
    }
    return ARRIVAL_REPEAT;
}

enum arrival sequences_take(struct sequences *sequences, const char *name, int64_t seq,
                            int64_t now_ms)
{
    struct run *run = touch_run(sequences, name);
    enum arrival arrival = ARRIVAL_NEW;
    if (seq > run->highest) {
        enum gap_kind kind = run->highest ? GAP_OPEN : GAP_BEFORE_WATCHING;
        add_gap(run, NULL, (struct gap){{0}, run->highest + 1, seq - 1, now_ms, kind});
        run->highest = seq;
    } else {
        arrival = fill(run, seq, now_ms);
    }
    sequences->missing -= arrival == ARRIVAL_LATE;
    if (run->gaps.count > GAPS_FOR_A_RUN)
        forget_oldest_gap(sequences, run);
    return arrival;
}

void sequences_report(struct sequences *sequences, int64_t now_ms)
{
    list_each (run_node, &sequences->by_age) {
        struct run *run = CONTAINER_OF(run_node, struct run, node);
        list_each (node, &run->gaps) {
            struct gap *gap = CONTAINER_OF(node, struct gap, node);
            if (now_ms - GAP_PATIENCE_MS >= gap->since_ms)
                report(sequences, run, gap);
        }
    }
}

void sequences_free(struct sequences *sequences)
{
    while (sequences->by_age.count)
        forget_oldest_run(sequences);
    table_clear(&sequences->by_name, NULL);
}
