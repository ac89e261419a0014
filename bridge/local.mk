noinst_LIBRARIES += libbridge.a
BRIDGE_LINK = libbridge.a $(MQTT_LIBS) $(SQLITE_LIBS) $(SSL_LIBS) $(CRYPTO_LIBS)

libbridge_a_SOURCES = \
	bridge/firmware.c bridge/firmware.h bridge/firmware_files.c bridge/firmware_files.h \
	bridge/firmware_proof.c bridge/firmware_proof.h \
	bridge/mqtt.h bridge/mqtt_client.c bridge/mqtt_keeper.c bridge/mqtt_private.h \
	bridge/mqtt_settings.c bridge/mqtt_settings.h \
	bridge/tls.c bridge/tls.h \
	bridge/uplink.c bridge/uplink.h

if WITH_PAHO
libbridge_a_SOURCES += bridge/mqtt_paho.c
else
libbridge_a_SOURCES += bridge/mqtt_mosquitto.c
endif

check_PROGRAMS += unit-firmware
unit_firmware_LDADD = $(BRIDGE_LINK) $(UNIT_LINK)
unit_firmware_DEPENDENCIES = libbridge.a libcommon.a
unit_firmware_SOURCES = $(UNIT_SOURCES) tests/unit/bridge/test_firmware.c
