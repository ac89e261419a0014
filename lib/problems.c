#include "lib/problems.h"

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    LISTED_LIMIT = 200
};

static const char WARNING_LABEL[] = "warning: ";

bool problems_next(const struct problems *problems, struct problem *problem)
{
    const char *start =
        problem->message ? problem->message + problem->length + 1 : buffer_text(&problems->text);
    if (!*start)
        return false;
    char *after_line;
    problem->line = (int)strtol(start + strlen(problems->file) + 1, &after_line, 10);
    problem->message = after_line + strlen(": ");
    problem->warning = strncmp(problem->message, WARNING_LABEL, strlen(WARNING_LABEL)) == 0;
    problem->message += problem->warning ? strlen(WARNING_LABEL) : 0;
    problem->length = (int)strcspn(problem->message, "\n");
    return true;
}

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
    problems->warnings += add(problems, problems->warnings, line, WARNING_LABEL, format, arguments);
    va_end(arguments);
}
