#include "tests/unit/unit.h"
#include "tools/ctl/progress.h"
#include "tools/ctl/terminal.h"

static struct buffer out;

TEST(controls_direction_marks_and_bad_bytes_are_spelled_out)
{
    const char text[] = "\033[2J\r\177\xc2\x9b\xe2\x80\xae\x9b\xe2\x80\xac水";
    terminal_escape(&out, text, sizeof text - 1);
    ck_assert_str_eq(out.data, "\\u001b[2J\\u000d\\u007f\\u009b\\u202e\\ufffd\\u202c水");
}
END_TEST

TEST(a_summary_shortens_only_what_is_long)
{
    json_object *data = json_tokener_parse("{'v':1.10,'on':true,'none':null,'note':'a "
                                           "b','rows':[{'n':1}],'wave':[1,2,3,4,5,6,7,8,9]}");
    add_summary(&out, data);
    ck_assert_str_eq(out.data,
                     "v=1.10 on=true none=null note=\"a b\" rows=[{n=1}] wave=[9 values]");
    json_object_put(data);
}
END_TEST

TEST(the_rate_leaves_out_what_was_done_before_we_looked)
{
    struct progress progress = {.done = 512 * 1024, .total = 1024 * 1024, .moved = 20 * 1024};
    progress_start(&progress, 1000);
    progress_describe(&progress, 11000, &out);
    ck_assert_str_eq(out.data, "[##########..........]  50%  2.0 KiB/s  4m16s left");
}
END_TEST
