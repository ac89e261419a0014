/* One open descriptor of a port, be it a terminal or a socket, and the host's link for it. */
#include "src/port_thread.h"

#include <errno.h>
#include <linux/sockios.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum {
    READ_SIZE = 4096,    /* One read for each turn, so that no device holds the others up */
    UNSENT_LIMIT = 4096, /* Beyond the kernel's own buffer */
};

struct channel {
    struct watch watch;
    struct port_thread *port;
    struct link *link;
    struct buffer unsent;
    bool ended; /* The other end has finished sending. */
};

static enum transport transport_of(const struct channel *channel)
{
    return channel->port->port.settings->transport;
}

static void update_watch(struct channel *channel)
{
    uint32_t events = (channel->ended ? 0U : EPOLLIN) | (channel->unsent.length ? EPOLLOUT : 0U);
    loop_watch(&channel->port->loop, &channel->watch, events);
}

/* Returns how many bytes are dealt with. After an error that is all of them: what the device sent
 * before it left is still there to be read, and the read will then meet the error too. */
static size_t write_some(const struct channel *channel, const uint8_t *bytes, size_t length)
{
    ssize_t count = write(channel->watch.fd, bytes, length);
    return count >= 0 ? (size_t)count : errno == EAGAIN || errno == EINTR ? 0 : length;
}

void channel_write(void *port, void *handle, const uint8_t *bytes, size_t length)
{
    struct channel *channel = handle;
    if (channel->unsent.length + length > UNSENT_LIMIT) {
        host_count(((struct port_thread *)port)->host, "unsent_frames");
        return;
    }
    size_t done = channel->unsent.length ? 0 : write_some(channel, bytes, length);
    buffer_add(&channel->unsent, bytes + done, length - done);
    update_watch(channel);
}

static void write_unsent(struct channel *channel)
{
    struct buffer *unsent = &channel->unsent;
    buffer_drop_front(unsent, write_some(channel, buffer_bytes(unsent), unsent->length));
    if (!unsent->length)
        buffer_free(unsent);
    update_watch(channel);
}

bool channel_has_undelivered(void *port, void *handle)
{
    const struct channel *channel = handle;
    int queued = 0;
    (void)port;
    return channel->unsent.length || (ioctl(channel->watch.fd, SIOCOUTQ, &queued) == 0 && queued);
}

void channel_close(void *port, void *handle)
{
    struct channel *channel = handle;
    if (transport_of(channel) == TRANSPORT_SERIAL) {
        serial_release(channel->watch.fd);
    } else if (!channel->ended && channel_has_undelivered(port, channel)) {
        /* Otherwise the kernel would go on trying to deliver a command that has been given up. */
        struct linger at_once = {1, 0};
        setsockopt(channel->watch.fd, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
    }
    host_link_closed(channel->link);
    loop_close(&channel->port->loop, &channel->watch);
    buffer_free(&channel->unsent);
    free(channel);
}

static void read_ended(struct channel *channel, int error)
{
    struct port_thread *port = channel->port;
    bool accepted = transport_of(channel) == TRANSPORT_LISTEN;
    if (accepted && !error) {
        channel->ended = true;
        update_watch(channel);
        host_link_ended(channel->link);
        return;
    }
    channel_close(port, channel);
    if (!accepted)
        transport_line_lost(port, error ? strerror(error) : "the other end has gone");
}

static void channel_ready(struct watch *watch, uint32_t events)
{
    struct channel *channel = CONTAINER_OF(watch, struct channel, watch);
    if (channel->unsent.length && (events & ~(uint32_t)EPOLLIN))
        write_unsent(channel);
    if (channel->ended || events == EPOLLOUT)
        return;
    uint8_t bytes[READ_SIZE];
    ssize_t count = read(watch->fd, bytes, sizeof bytes);
    if (count > 0) {
        host_link_receive(channel->link, bytes, (size_t)count);
        port_flush(channel->port);
    } else if (count == 0 || (errno != EAGAIN && errno != EINTR) || (events & EPOLLHUP)) {
        read_ended(channel, count == 0 ? 0 : errno);
    }
}

void channel_open(struct port_thread *port, int fd)
{
    struct channel *channel = memory_zeroed(sizeof *channel);
    channel->watch = (struct watch){fd, channel_ready};
    channel->port = port;
    channel->link = host_link_opened(port->host, channel);
    if (!loop_watch(&port->loop, &channel->watch, EPOLLIN))
        read_ended(channel, errno);
}
