/* One simulated line: a descriptor, its framer, and the pace of a half-duplex wire. */
#include "tools/sim/stage.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/timerfd.h>
#include <time.h>
#include <unistd.h>

enum {
    REDIAL_MS = 500,
    BACKLOG_LIMIT = 256 * 1024,
    ON_AIR_LIMIT = 1024,
};

struct transfer {
    struct node node;
    int64_t arrives_us;
    bool outgoing;
    size_t length;
    uint8_t bytes[];
};

static void flush(struct line *line)
{
    if (!line->up)
        return;
    ssize_t count = write(line->watch.fd, buffer_bytes(&line->unsent), line->unsent.length);
    if (count > 0)
        buffer_drop_front(&line->unsent, (size_t)count);
    loop_watch(&line->stage->loop, &line->watch, EPOLLIN | (line->unsent.length ? EPOLLOUT : 0));
}

static void arrive(struct line *line, bool outgoing, const uint8_t *bytes, size_t length)
{
    if (outgoing && line->unsent.length < BACKLOG_LIMIT) {
        buffer_add(&line->unsent, bytes, length);
        flush(line);
    }
    if (outgoing || sim_random() < line->stage->loss)
        return;
    for (unsigned i = 0; i < line->actor_count && line->up; i++)
        line->stage->model->receive(&line->actors[i], bytes, length);
}

static int64_t now_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

/* A timerfd, since the loop's timers count milliseconds and a byte takes a quarter of one. */
static void arm_pacer(struct line *line)
{
    if (!line->on_air.first)
        return;
    int64_t due_us = CONTAINER_OF(line->on_air.first, struct transfer, node)->arrives_us;
    struct itimerspec due = {.it_value = {due_us / 1000000, (long)(due_us % 1000000 * 1000)}};
    timerfd_settime(line->pacer.fd, TFD_TIMER_ABSTIME, &due, NULL);
}

static void pacer_rang(struct watch *watch, uint32_t events)
{
    struct line *line = CONTAINER_OF(watch, struct line, pacer);
    uint64_t rings;
    (void)events;
    if (read(watch->fd, &rings, sizeof rings) < 0 || !line->on_air.first)
        return;
    struct transfer *transfer = CONTAINER_OF(list_take_first(&line->on_air), struct transfer, node);
    arrive(line, transfer->outgoing, transfer->bytes, transfer->length);
    free(transfer);
    arm_pacer(line);
}

static void travel(struct line *line, bool outgoing, const uint8_t *bytes, size_t length)
{
    if (!line->stage->baud) {
        arrive(line, outgoing, bytes, length);
        return;
    }
    if (line->on_air.count >= ON_AIR_LIMIT)
        return;
    struct transfer *transfer = memory_zeroed(sizeof *transfer + length);
    int64_t start_us = line->air_free_us > now_us() ? line->air_free_us : now_us();
    line->air_free_us = start_us + (int64_t)length * 10 * 1000000 / line->stage->baud;
    transfer->arrives_us = line->air_free_us;
    transfer->outgoing = outgoing;
    transfer->length = length;
    memcpy(transfer->bytes, bytes, length);
    list_append(&line->on_air, &transfer->node);
    arm_pacer(line);
}

void line_send(struct line *line, const uint8_t *bytes, size_t length)
{
    travel(line, true, bytes, length);
}

static void frame_found(void *context, const uint8_t *bytes, size_t length)
{
    travel(context, false, bytes, length);
}

static void bytes_skipped(void *context, size_t count, const struct scan *why)
{
    (void)context, (void)count, (void)why;
}

static struct framer_sink sink_of(struct line *line)
{
    return (struct framer_sink){line->stage->model->scan, line->stage->settings, frame_found,
                                bytes_skipped, line};
}

static void went_idle(struct timer *timer)
{
    struct line *line = CONTAINER_OF(timer, struct line, idle);
    struct framer_sink sink = sink_of(line);
    framer_idle(&line->framer, &sink);
}

static void line_ready(struct watch *watch, uint32_t events)
{
    struct line *line = CONTAINER_OF(watch, struct line, watch);
    uint8_t bytes[4096];
    ssize_t count = read(watch->fd, bytes, sizeof bytes);
    if (count == 0 || (count < 0 && errno != EAGAIN)) {
        line_drop(line, REDIAL_MS);
        return;
    }
    if (!line->up) {
        line->up = true;
        for (unsigned i = 0; i < line->actor_count; i++)
            actor_line_came_up(&line->actors[i]);
    }
    if (count > 0) {
        struct framer_sink sink = sink_of(line);
        framer_feed(&line->framer, &sink, bytes, (size_t)count);
        timer_start(&line->stage->loop.timers, &line->idle, FRAMER_IDLE_MS);
    }
    if (events & EPOLLOUT)
        flush(line);
}

void line_init(struct line *line)
{
    line->watch = (struct watch){.fd = -1, .ready = line_ready};
    line->pacer = (struct watch){.fd = -1, .ready = pacer_rang};
    line->idle.expired = went_idle;
    if (line->stage->baud) {
        line->pacer.fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);
        loop_watch(&line->stage->loop, &line->pacer, EPOLLIN);
    }
}

/* The line counts as up once it can be written, which for a socket means connected. */
void line_attach(struct line *line, int fd)
{
    buffer_free(&line->framer.unfinished);
    line->watch.fd = fd;
    loop_watch(&line->stage->loop, &line->watch, EPOLLIN | EPOLLOUT);
}

void line_drop(struct line *line, int64_t redial_ms)
{
    line->up = false;
    loop_close(&line->stage->loop, &line->watch);
    buffer_free(&line->unsent);
    while (line->on_air.first)
        free(CONTAINER_OF(list_take_first(&line->on_air), struct transfer, node));
    if (line->stage->place == PLACE_CONNECT)
        timer_start(&line->stage->loop.timers, &line->redial, redial_ms);
}

void line_free(struct line *line)
{
    line_drop(line, 0);
    loop_close(&line->stage->loop, &line->pacer);
    buffer_free(&line->framer.unfinished);
}
