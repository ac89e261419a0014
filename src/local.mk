bin_PROGRAMS += fieldbridge
fieldbridge_LDADD = libgateway.a $(DRIVERS_LINK) $(BRIDGE_LINK) $(COMMON_LINK)
fieldbridge_SOURCES = src/main.c

# A library, so that tests and fuzz targets can link the same code.
noinst_LIBRARIES += libgateway.a
AM_CPPFLAGS += -DSYSCONFDIR='"$(sysconfdir)"' -DLOCALSTATEDIR='"$(localstatedir)"'
if FOR_OPENWRT
AM_CPPFLAGS += -DFOR_OPENWRT
endif
libgateway_a_SOURCES = \
	src/channel.c \
	src/config.c src/config.h \
	src/control.c src/control.h \
	src/decode.c \
	src/desk.c \
	src/gateway.c src/gateway.h \
	src/gateway_commands.c src/gateway_commands.h \
	src/hex_dump.c src/hex_dump.h \
	src/listener.c \
	src/port.c src/port.h \
	src/port_set.c src/port_set.h \
	src/port_thread.h \
	src/remote_config.c \
	src/rollback.c src/rollback.h \
	src/secrets.c src/secrets.h \
	src/status.c \
	src/subcommands.h \
	src/transport.c

check_PROGRAMS += unit-gateway
unit_gateway_LDADD = libgateway.a $(DRIVERS_LINK) $(BRIDGE_LINK) $(UNIT_LINK)
unit_gateway_DEPENDENCIES = libgateway.a libdrivers.a libbridge.a libcommon.a
unit_gateway_SOURCES = $(UNIT_SOURCES) tests/unit/src/test_secrets.c
