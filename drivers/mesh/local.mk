libdrivers_a_SOURCES += \
	drivers/mesh/commands.c \
	drivers/mesh/decode.c \
	drivers/mesh/fields.c \
	drivers/mesh/mesh.c drivers/mesh/mesh.h \
	drivers/mesh/nodes.c \
	drivers/mesh/receive.c \
	drivers/mesh/wire.c drivers/mesh/wire.h

DRIVER_TESTS += \
	tests/unit/drivers/test_mesh_frames.c
