if WITH_TOOLS
bin_PROGRAMS += fieldbridge-ctl
dist_man_MANS += man/fieldbridge-ctl.1
completiondir = $(datadir)/bash-completion/completions
dist_completion_DATA = tools/ctl/completion/fieldbridge-ctl
endif

# The parts that need no broker, and so have unit tests.
CTL_PARTS = \
	tools/ctl/catalogue.c tools/ctl/catalogue.h \
	tools/ctl/image_file.c tools/ctl/image_file.h \
	tools/ctl/intel_hex.c tools/ctl/intel_hex.h \
	tools/ctl/items.h \
	tools/ctl/progress.c tools/ctl/progress.h \
	tools/ctl/sequence.c tools/ctl/sequence.h \
	tools/ctl/terminal.c tools/ctl/terminal.h

fieldbridge_ctl_LDADD = $(BRIDGE_LINK) $(COMMON_LINK)
fieldbridge_ctl_DEPENDENCIES = libbridge.a libcommon.a
fieldbridge_ctl_SOURCES = $(CTL_PARTS) \
	tools/ctl/calls.c \
	tools/ctl/config.c \
	tools/ctl/ctl.h \
	tools/ctl/listing.c \
	tools/ctl/main.c \
	tools/ctl/rollout.c tools/ctl/rollout.h \
	tools/ctl/send.c \
	tools/ctl/session.c tools/ctl/session.h \
	tools/ctl/settings.c tools/ctl/settings.h \
	tools/ctl/target.c \
	tools/ctl/upgrade.c \
	tools/ctl/upload.c tools/ctl/upload.h \
	tools/ctl/watch.c

check_PROGRAMS += unit-ctl
unit_ctl_LDADD = $(BRIDGE_LINK) $(UNIT_LINK)
unit_ctl_DEPENDENCIES = libbridge.a libcommon.a
unit_ctl_SOURCES = $(UNIT_SOURCES) $(CTL_PARTS) \
	tests/unit/ctl/test_catalogue.c \
	tests/unit/ctl/test_image_file.c \
	tests/unit/ctl/test_sequence.c \
	tests/unit/ctl/test_terminal.c
