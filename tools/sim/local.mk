if WITH_TOOLS
bin_PROGRAMS += fieldbridge-sim
endif
EXTRA_DIST += tools/sim/models.def
fieldbridge_sim_LDADD = $(DRIVERS_LINK) $(COMMON_LINK)
fieldbridge_sim_SOURCES = \
	tools/sim/actor.c \
	tools/sim/line.c \
	tools/sim/main.c \
	tools/sim/model.h \
	tools/sim/stage.c tools/sim/stage.h

# One line for each protocol.
fieldbridge_sim_SOURCES += tools/sim/current.c
fieldbridge_sim_SOURCES += tools/sim/gt06.c
fieldbridge_sim_SOURCES += tools/sim/rtu.c
fieldbridge_sim_SOURCES += tools/sim/mesh.c tools/sim/mesh.h tools/sim/mesh_upgrade.c
fieldbridge_sim_SOURCES += tools/sim/modbus.c
