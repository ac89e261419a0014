#include "bench/peers/floor.h"

#include <MQTTAsync.h>
#include <semaphore.h>

static sem_t room;

static void make_room(void *context, MQTTAsync_successData *response)
{
    (void)response;
    for (size_t places = context ? WINDOW : 1; places; places--)
        sem_post(&room);
}

int main(int argc, char **argv)
{
    MQTTAsync client;
    MQTTAsync_connectOptions connection = MQTTAsync_connectOptions_initializer;
    MQTTAsync_SSLOptions tls = MQTTAsync_SSLOptions_initializer;
    char url[64];
    if (argc != 5)
        return 2;
    snprintf(url, sizeof url, "ssl://localhost:%s", argv[1]);
    tls.trustStore = argv[2];
    tls.keyStore = argv[3];
    tls.privateKey = argv[4];
    tls.verify = 1;
    connection.ssl = &tls;
    connection.keepAliveInterval = 600;
    connection.onSuccess = make_room;
    connection.context = &room;
    sem_init(&room, 0, 0);
    if (MQTTAsync_create(&client, url, "floor", MQTTCLIENT_PERSISTENCE_NONE, NULL) ||
        MQTTAsync_connect(client, &connection))
        return 1;
    for (long left = next_count(); left; left = left > 1 ? left - 1 : next_count()) {
        MQTTAsync_responseOptions response = MQTTAsync_responseOptions_initializer;
        response.onSuccess = make_room;
        sem_wait(&room);
        if (MQTTAsync_send(client, TOPIC, sizeof PAYLOAD - 1, PAYLOAD, 1, 0, &response))
            return 1;
    }
    return 0;
}
