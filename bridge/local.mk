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

libbridge_a_SOURCES += \
	bridge/announcements.c \
	bridge/backlog.c bridge/backlog.h \
	bridge/bridge.c bridge/bridge.h \
	bridge/bridge_private.h \
	bridge/kept.c bridge/kept.h \
	bridge/ledger.c bridge/ledger.h \
	bridge/ledger_intake.c \
	bridge/ledger_private.h \
	bridge/ledger_replies.c \
	bridge/ledger_store.c \
	bridge/outbox.c bridge/outbox.h \
	bridge/outbox_envelope.c \
	bridge/outbox_private.h \
	bridge/outbox_send.c \
	bridge/outbox_spill.c \
	bridge/presence.c bridge/presence.h \
	bridge/record.c bridge/record.h \
	bridge/schema.c bridge/schema.h \
	bridge/store.c bridge/store.h \
	bridge/store_file.c \
	bridge/store_private.h \
	bridge/topics.c bridge/topics.h

check_PROGRAMS += unit-outbox
unit_outbox_LDADD = libbridge.a $(SQLITE_LIBS) $(UNIT_LINK)
unit_outbox_DEPENDENCIES = libbridge.a libcommon.a
unit_outbox_SOURCES = $(UNIT_SOURCES) \
	tests/unit/bridge/flaky_disk.c tests/unit/bridge/flaky_disk.h \
	tests/unit/bridge/test_ledger.c \
	tests/unit/bridge/test_outbox.c \
	tests/unit/bridge/test_power_loss.c \
	tests/unit/bridge/test_store.c \
	tests/unit/bridge/yard.c tests/unit/bridge/yard.h
