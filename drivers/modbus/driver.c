/* The `modbus` driver's descriptor. */
#include "drivers/modbus/master.h"

const struct driver modbus_driver = {
    .name = "modbus",
    .summary = "Modbus RTU and TCP master",
    .baud = 9600,
    .offline_s = 31 * 86400, /* In effect never: a failed poll is what shows a device's absence. */
    .timeout_ms = 500,
    .options = MASTER_OPTIONS,
    .settings_size = sizeof(struct master_settings),
    .sections = (const char *const[]){"device", "point", NULL},
    .configure = master_settings_configure,
    .check_file = master_settings_check_file,
    .release = master_settings_release,
    .describe = master_settings_describe,
    .parse_address = master_settings_parse_address,
    .address_help = "the name of a device section",
    .commands = MASTER_COMMANDS,
    .port_state_size = sizeof(struct master),
    .start = master_start,
    .stop = master_stop,
};
