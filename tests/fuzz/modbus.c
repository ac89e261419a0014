/* The fuzz target for Modbus: profiles, polls, commands, and answers turned into values.
 *
 * It stands in for drivers/modbus/bus.c, below which libmodbus reads a real descriptor. */
#include "tests/fuzz/session.h"

#include "drivers/modbus/master.h"

#include <stdlib.h>

static struct timers *timers_of(const struct bus *bus)
{
    return host_timers(bus->wire.host);
}

static void conclude(struct bus *bus, const struct answer *answer)
{
    timer_stop(timers_of(bus), &bus->timer);
    bus->phase = BUS_IDLE;
    bus->answered(bus, answer);
}

static void timer_expired(struct timer *timer)
{
    struct bus *bus = CONTAINER_OF(timer, struct bus, timer);
    if (bus->wire.open) {
        conclude(bus, &(struct answer){ANSWER_MISSING, "timeout"});
        return;
    }
    bus->wire.open = true;
    host_set_line(bus->wire.host, NULL);
    bus->opened(bus, true);
}

void bus_start(struct bus *bus, struct host *host, bool echoes)
{
    (void)echoes;
    bus->wire.host = host;
    bus->timer.expired = timer_expired;
    timer_start(timers_of(bus), &bus->timer, 0);
}

bool bus_is_ready(const struct bus *bus)
{
    return bus->wire.open && bus->phase == BUS_IDLE;
}

int64_t bus_wait_ms(const struct bus *bus, int unit)
{
    (void)bus, (void)unit;
    return 0;
}

static void check_query(const struct query *query)
{
    struct reader in = reader_on(query->bytes + 1, query->length - 1);
    int function = read_u8(&in);
    int address = read_u16(&in);
    int count = read_u16(&in);
    if (function == 15 || function == 16)
        REQUIRE(read_part(&in, read_u8(&in)).left == (function == 15 ? 1U : (size_t)count * 2),
                "a write of %d items has another size", count);
    if (function == 5 || function == 6)
        count = 1;
    int limit = function <= 2 ? 2000 : function <= 4 ? 125 : 123;
    REQUIRE(reader_finished(&in) && count >= 1 && count <= limit && address + count <= 65536,
            "function %d asks for %d items from %d", function, count, address);
}

void bus_ask(struct bus *bus, const struct query *query)
{
    REQUIRE(bus_is_ready(bus), "a query on a bus that is not ready");
    check_query(query);
    bus->query = *query;
    bus->phase = BUS_LISTENING;
    timer_start(timers_of(bus), &bus->timer, host_port(bus->wire.host)->timeout_ms);
}

void bus_stop(struct bus *bus)
{
    timer_stop(timers_of(bus), &bus->timer);
}

static void lose_line(struct bus *bus)
{
    if (bus->phase != BUS_IDLE)
        conclude(bus, &(struct answer){ANSWER_CUT_OFF, "line lost"});
    bus->wire.open = false;
    timer_start(timers_of(bus), &bus->timer, 250);
    host_set_line(bus->wire.host, "lost");
    bus->failed(bus);
}

/* b: an answer as it is; f: a sound one, filled with the data; q: an exception; e: a lost line */
static void build_answer(const struct query *query, const struct step *step, struct buffer *out)
{
    const struct reader *data = &step->data;
    if (step->letter == 'b') {
        buffer_add(out, data->next, data->left);
    } else if (step->letter == 'q') {
        buffer_add(out, (uint8_t[]){query->bytes[0], query->bytes[1] | 0x80, step->operand}, 3);
    } else if (query->bytes[1] > 4) {
        buffer_add(out, query->bytes, query->answer_length);
    } else {
        buffer_add(out, query->bytes, 2);
        buffer_add_char(out, (char)(query->answer_length - 3));
        for (size_t i = 0; out->length < query->answer_length; i++)
            buffer_add(out, data->left ? &data->next[i % data->left] : &step->operand, 1);
    }
}

static void receive(struct rig *rig, const struct step *step)
{
    struct bus *bus = &((struct master *)host_state(rig->host))->bus;
    rig_advance(rig, 0);
    if (step->letter == 'e' && bus->wire.open) {
        lose_line(bus);
    } else if (bus->phase == BUS_LISTENING) {
        struct buffer bytes = {0};
        build_answer(&bus->query, step, &bytes);
        uint8_t *copy = fuzz_copy(bytes.data, bytes.length);
        struct answer answer = query_judge(&bus->query, copy, bytes.length);
        conclude(bus, &answer);
        free(copy);
        buffer_free(&bytes);
    }
    rig_advance(rig, 0);
}

const struct subject SUBJECT = {
    "modbus",
    "config device a\noption port p\noption profile m\n"
    "config point\noption profile m\noption name a\noption table holding\noption address 0\n"
    "option writable 1",
    (const char *const[]){"a", "b", "c", "d", "e", "f", NULL}, .receive = receive};
