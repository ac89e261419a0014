#include "tests/unit/unit.h"

static struct failure failure;

static json_object *parse(const char *text)
{
    return json_parse_object(text, strlen(text), &failure);
}

static bool is_taken(const char *text)
{
    json_object *object = parse(text);
    bool taken = object != NULL;
    json_object_put(object);
    return taken;
}

TEST(anything_but_one_whole_object_is_refused_with_its_cause)
{
    static const char *const cases[][2] = {
        {"", "one whole JSON object"},
        {"[1]", "one whole JSON object"},
        {"null", "one whole JSON object"},
        {"{\"a\":1", "one whole JSON object"},
        {"{}{}", "not JSON"},
        {"{} x", "not JSON"},
        {"{\"a\":1,}", "not JSON"},
        {"{/* */}", "not JSON"},
        {"{'a':1}", "single quote at byte 1"},
        {"{\"a\\u0000b\":1}", "NUL"},
        {"{\"a\":\"\xc0\x80\"}", "not valid UTF-8"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        ck_assert_msg(!is_taken(cases[i][0]), "%s was taken", cases[i][0]);
        ck_assert_str_eq(failure.code, "bad_json");
        assert_contains(failure.message, cases[i][1]);
    }
    ck_assert_ptr_null(json_parse_object("{}\0", 3, &failure));
}
END_TEST

TEST(a_byte_order_mark_spaces_and_quoted_oddities_are_taken)
{
    ck_assert(is_taken("\xef\xbb\xbf {}\r\n"));
    ck_assert(is_taken("{\"a\":\"it's \\\" \\\\u0000\"}"));
}
END_TEST

static bool nesting_is_taken(int depth, const char *innermost)
{
    struct buffer text = {0};
    buffer_printf(&text, "{\"a\":%.*s%s%.*s}", depth - 1, "[[[[[[[[[[[[[[[[[[[[", innermost,
                  depth - 1, "]]]]]]]]]]]]]]]]]]]]");
    bool taken = is_taken(text.data);
    buffer_free(&text);
    return taken;
}

TEST(nesting_is_limited_to_sixteen)
{
    ck_assert(nesting_is_taken(16, ""));
    ck_assert(nesting_is_taken(16, "1"));
    ck_assert(!nesting_is_taken(17, ""));
    ck_assert(!nesting_is_taken(17, "1"));
    assert_contains(failure.message, "nested more than 16 deep");
}
END_TEST

TEST(values_are_counted_before_they_are_parsed)
{
    struct buffer text = {0};
    buffer_add_text(&text, "{\"a\":[\",,,\"");
    for (int values = 2; values < JSON_VALUE_LIMIT; values++)
        buffer_add_text(&text, ",0");
    buffer_add_text(&text, "]}");
    ck_assert(is_taken(text.data));
    buffer_truncate(&text, text.length - 2);
    buffer_add_text(&text, ",0]}");
    ck_assert(!is_taken(text.data));
    assert_contains(failure.message, "more than 4096 values");
    buffer_free(&text);
}
END_TEST

TEST(getters_never_convert_between_types)
{
    json_object *object =
        parse("{\"text\":\"5\",\"whole\":30.0,\"half\":0.5,\"one\":1,\"yes\":true,"
              "\"endless\":1e999,\"low\":-9223372036854775808,"
              "\"high\":9223372036854775808,\"lower\":-9223372036854775809}");
    ck_assert_int_eq(json_get_int(object, "whole", -1), 30);
    ck_assert(json_get_int(object, "low", -1) == INT64_MIN);
    static const char *const others[] = {"text", "half", "yes", "endless", "high", "lower", "none"};
    for (size_t i = 0; i < COUNT_OF(others); i++)
        ck_assert_int_eq(json_get_int(object, others[i], -1), -1);
    ck_assert(json_get_number(object, "half", -1) == 0.5);
    ck_assert(json_get_number(object, "endless", -1) == -1);
    ck_assert(json_get_bool(object, "yes", false) && !json_get_bool(object, "one", false));
    ck_assert_ptr_null(json_get_text(object, "one"));
    ck_assert_ptr_null(json_get_text(NULL, "text"));
    json_object_put(object);
}
END_TEST
