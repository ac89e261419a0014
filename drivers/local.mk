noinst_LIBRARIES += libdrivers.a
DRIVERS_LINK = libdrivers.a $(MODBUS_LIBS)
EXTRA_DIST += drivers/drivers.def

libdrivers_a_SOURCES = \
	drivers/common_commands.c drivers/common_commands.h \
	drivers/devices.c \
	drivers/driver.h \
	drivers/echo.c \
	drivers/framer.c drivers/framer.h \
	drivers/host.c drivers/host.h \
	drivers/host_owner.h \
	drivers/host_private.h \
	drivers/links.c \
	drivers/port_settings.c drivers/port_settings.h \
	drivers/receipts.c \
	drivers/registry.c drivers/registry.h \
	drivers/requests.c \
	drivers/scheduler.c \
	drivers/time_sync.c

DRIVER_TESTS = \
	tests/unit/drivers/test_host_framer.c \
	tests/unit/drivers/test_host_links.c \
	tests/unit/drivers/test_host_requests.c \
	tests/unit/drivers/test_host_toy.c tests/unit/drivers/test_host_toy.h

# One line for each protocol.
include drivers/current/local.mk
include drivers/gt06/local.mk
include drivers/rtu/local.mk
include drivers/mesh/local.mk
include drivers/modbus/local.mk
