/* The fuzz target for hydrology stations. */
#include "tests/fuzz/session.h"

#include "drivers/rtu/frame.h"

static void repair(const void *settings, struct buffer *frame)
{
    uint8_t *bytes = (uint8_t *)frame->data;
    (void)settings;
    if (frame->length < RTU_BODY_OFFSET + 2)
        return;
    bytes[RTU_BODY_OFFSET - 2] = (uint8_t)(frame->length - RTU_BODY_OFFSET - 2);
    bytes[frame->length - 1] = 0x16;
    rtu_seal(bytes, frame->length);
}

const struct subject SUBJECT = {
    "rtu", "", (const char *const[]){"40020400370328010301", "40020400370328010302", NULL}, repair};
