#include "tests/unit/drivers/test_current_frames.h"

#include <stdio.h>

const char *current_frame(unsigned destination, unsigned source, const char *body)
{
    static char hex[2 * FRAME_LIMIT];
    struct buffer bytes = {0};
    unit_add_hex(&bytes, body);
    unsigned header = destination ^ source ^ (unsigned)bytes.length;
    unsigned check = (header ^ header >> 8) & 0xff;
    char *end = hex + sprintf(hex, "db%04x%04x%04zx", destination, source, bytes.length);
    for (size_t i = 0; i < bytes.length; i++) {
        check ^= buffer_bytes(&bytes)[i];
        end += sprintf(end, "%02x", buffer_bytes(&bytes)[i]);
    }
    sprintf(end, "%02x", check);
    buffer_free(&bytes);
    return hex;
}

void monitor_sends(struct rig *rig, unsigned address, const char *format, ...)
{
    struct buffer body = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&body, format, arguments);
    va_end(arguments);
    rig_receive(rig, 0, current_frame(0x1001, address, buffer_text(&body)));
    buffer_free(&body);
}
