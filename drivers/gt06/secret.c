/* Keeps the trackers' password out of everything that is published. The factory's is no secret,
 * and hiding six zeros would only spoil coordinates and SIM numbers. */
#include "drivers/gt06/gt06.h"

/* `width` is 1 for ASCII and 2 for UTF-16. With `cut`, the bytes are a piece of a stream, so the
 * password may begin before them or end after them. */
static bool hide_spelling(const char *password, int width, bool cut, uint8_t *bytes, int length)
{
    int size = (int)strlen(password) * width;
    int overhang = cut ? size - 1 : 0;
    bool found = false;
    for (int start = -overhang; start + size <= length + overhang; start++) {
        int from = start < 0 ? 0 : start;
        int to = start + size > length ? length : start + size;
        int at = from;
        while (at < to &&
               bytes[at] == ((at - start + 1) % width ? 0 : password[(at - start) / width]))
            at++;
        if (at < to)
            continue;
        found = true;
        for (at = from; at < to; at++)
            bytes[at] = bytes[at] ? '*' : 0;
    }
    return found;
}

static bool hide(const struct gt06_settings *settings, bool cut, uint8_t *bytes, size_t length)
{
    if (!length || strcmp(settings->password, GT06_FACTORY_PASSWORD) == 0)
        return false;
    bool found = hide_spelling(settings->password, 1, cut, bytes, (int)length);
    return hide_spelling(settings->password, 2, cut, bytes, (int)length) || found;
}

void gt06_add_masked(struct buffer *out, const struct gt06_settings *settings, const void *bytes,
                     size_t length)
{
    uint8_t *copy = (uint8_t *)buffer_extend(out, length);
    hide(settings, false, memcpy(copy, bytes, length), length);
}

void gt06_mask(const void *settings, uint8_t *bytes, size_t length)
{
    size_t loose = 0; /* Where the bytes outside any whole frame began */
    for (size_t at = 0; at < length;) {
        size_t size = gt06_scan(settings, bytes + at, length - at).length;
        if (!size) {
            at++;
            continue;
        }
        hide(settings, true, bytes + loose, at - loose);
        /* The CRC would leave only a handful of six-digit passwords to try. */
        if (hide(settings, false, bytes + at, size))
            memset(bytes + at + size - 4, '*', 2);
        loose = at += size;
    }
    hide(settings, true, bytes + loose, length - loose);
}
