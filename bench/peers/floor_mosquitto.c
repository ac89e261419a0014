#include "bench/peers/floor.h"

#include <mosquitto.h>

static long in_flight;

static void acknowledged(struct mosquitto *client, void *context, int id)
{
    (void)client, (void)context, (void)id;
    in_flight--;
}

int main(int argc, char **argv)
{
    if (argc != 5)
        return 2;
    mosquitto_lib_init();
    struct mosquitto *client = mosquitto_new("floor", true, NULL);
    mosquitto_int_option(client, MOSQ_OPT_SEND_MAXIMUM, WINDOW);
    mosquitto_publish_callback_set(client, acknowledged);
    if (mosquitto_tls_set(client, argv[2], NULL, argv[3], argv[4], NULL) ||
        mosquitto_connect(client, "localhost", (int)strtol(argv[1], NULL, 10), 600))
        return 1;
    for (long left; (left = next_count());) {
        while (left || in_flight) {
            for (; left && in_flight < WINDOW; left--, in_flight++)
                mosquitto_publish(client, NULL, TOPIC, sizeof PAYLOAD - 1, PAYLOAD, 1, false);
            if (mosquitto_loop(client, 1000, 1))
                return 1;
        }
    }
    return 0;
}
