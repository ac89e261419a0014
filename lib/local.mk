noinst_LIBRARIES += libcommon.a
COMMON_LINK = libcommon.a $(JSON_LIBS) -lm

libcommon_a_SOURCES = \
	lib/buffer.c lib/buffer.h \
	lib/bytes.c lib/bytes.h \
	lib/calendar.c lib/calendar.h \
	lib/checksum.c lib/checksum.h \
	lib/clock.c lib/clock.h \
	lib/command.c lib/command.h \
	lib/endpoint.c lib/endpoint.h \
	lib/failure.c lib/failure.h \
	lib/file.c lib/file.h \
	lib/hex.c lib/hex.h \
	lib/json_read.c lib/json_read.h \
	lib/json_write.c lib/json_write.h \
	lib/letter.c lib/letter.h \
	lib/list.h \
	lib/log.c lib/log.h \
	lib/loop.c lib/loop.h \
	lib/mailbox.c lib/mailbox.h \
	lib/memory.c lib/memory.h \
	lib/options.c lib/options.h \
	lib/problems.c lib/problems.h \
	lib/process.c lib/process.h \
	lib/random.c lib/random.h \
	lib/serial.c lib/serial.h \
	lib/table.c lib/table.h \
	lib/text.c lib/text.h \
	lib/timers.c lib/timers.h \
	lib/typed_value.c lib/typed_value.h \
	lib/uci.c lib/uci.h \
	lib/usage.c lib/usage.h
