#include "lib/problems.h"

#include <stdbool.h>
#include <stdio.h>

enum {
    LISTED_LIMIT = 200
};

/* Returns whether the problem is a new one. */
__attribute__((format(printf, 5, 0))) static bool add(struct problems *problems, unsigned so_far,
                                                      int line, const char *label,
                                                      const char *format, va_list arguments)
{
    if (so_far == LISTED_LIMIT)
        buffer_printf(&problems->text, "%s:%d: %sand more; fix the ones above first\n",
                      problems->file, line ? line : 1, label);
    if (so_far >= LISTED_LIMIT)
        return true;
    char message[400];
    vsnprintf(message, sizeof message, format, arguments);
    for (char *place = message; *place; place++) {
        if ((unsigned char)*place < 0x20 || *place == 0x7f)
            *place = '?';
    }
    struct buffer entry = {0};
    buffer_printf(&entry, "%s:%d: %s%s\n", problems->file, line ? line : 1, label, message);
    bool fresh = !strstr(buffer_text(&problems->text), buffer_text(&entry));
    if (fresh)
        buffer_add(&problems->text, entry.data, entry.length);
    buffer_free(&entry);
    return fresh;
}

void problem_error(struct problems *problems, int line, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    problems->errors += add(problems, problems->errors, line, "", format, arguments);
    va_end(arguments);
}

void problem_warning(struct problems *problems, int line, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    problems->warnings += add(problems, problems->warnings, line, "warning: ", format, arguments);
    va_end(arguments);
}
