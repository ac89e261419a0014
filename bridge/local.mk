noinst_LIBRARIES += libbridge.a
BRIDGE_LINK = libbridge.a $(MQTT_LIBS) $(SQLITE_LIBS) $(SSL_LIBS) $(CRYPTO_LIBS)

libbridge_a_SOURCES = \
	bridge/mqtt.h bridge/mqtt_client.c bridge/mqtt_keeper.c bridge/mqtt_private.h \
	bridge/mqtt_settings.c bridge/mqtt_settings.h \
	bridge/tls.c bridge/tls.h \
	bridge/uplink.c bridge/uplink.h

if WITH_PAHO
libbridge_a_SOURCES += bridge/mqtt_paho.c
else
libbridge_a_SOURCES += bridge/mqtt_mosquitto.c
endif
