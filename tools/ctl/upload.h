/* Gets an image into a gateway's firmware store, from wherever its transfer stands. Main thread. */
#pragma once

#include "tools/ctl/image_file.h"
#include "tools/ctl/session.h"

/* Returns 0 once the image is usable there; or an exit status, with the cause in `failure`. */
int upload_image(struct session *session, const char *gateway, const struct image_file *image,
                 struct failure *failure);
