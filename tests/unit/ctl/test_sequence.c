#include "tests/unit/unit.h"
#include "tools/ctl/sequence.h"

#include <inttypes.h>

static struct buffer reports;

static void report(const char *run, int64_t first, int64_t last)
{
    buffer_printf(&reports, "%s:%" PRId64 "-%" PRId64 " ", run, first, last);
}

static struct sequences sequences = {report};

TEST(a_repeat_is_known_within_its_own_run_only)
{
    ck_assert_int_eq(sequences_take(&sequences, "a", 7, 0), ARRIVAL_NEW);
    ck_assert_int_eq(sequences_take(&sequences, "b", 7, 0), ARRIVAL_NEW);
    ck_assert_int_eq(sequences_take(&sequences, "a", 8, 0), ARRIVAL_NEW);
    ck_assert_int_eq(sequences_take(&sequences, "a", 7, 0), ARRIVAL_REPEAT);
    sequences_free(&sequences);
    ck_assert_str_eq(buffer_text(&reports), "");
}
END_TEST

TEST(a_gap_is_reported_once_and_what_fills_it_is_late)
{
    sequences_take(&sequences, "a", 1, 0);
    sequences_take(&sequences, "a", 5, 0);
    sequences_report(&sequences, GAP_PATIENCE_MS - 1);
    ck_assert_str_eq(buffer_text(&reports), "");
    sequences_report(&sequences, GAP_PATIENCE_MS);
    ck_assert_int_eq(sequences_take(&sequences, "a", 3, 5000), ARRIVAL_LATE);
    ck_assert_int_eq(sequences_take(&sequences, "a", 3, 5000), ARRIVAL_REPEAT);
    sequences_report(&sequences, INT64_MAX);
    ck_assert_str_eq(buffer_text(&reports), "a:2-4 ");
    ck_assert_int_eq(sequences.missing, 2);
}
END_TEST

TEST(an_alarm_that_overtakes_a_draining_backlog_makes_no_gap)
{
    sequences_take(&sequences, "a", 1000, 0);
    for (int64_t seq = 500; seq < 1000; seq++) {
        ck_assert_int_eq(sequences_take(&sequences, "a", seq, seq * 1000), ARRIVAL_NEW);
        sequences_report(&sequences, seq * 1000 + 999);
    }
    sequences_free(&sequences);
    ck_assert_str_eq(buffer_text(&reports), "");
}
END_TEST

TEST(shuffled_and_repeated_events_are_each_new_once)
{
    static bool seen[1001];
    int64_t lowest = 1000, highest = 0, count = 0;
    for (int i = 0; i < 2000; i++) {
        int64_t seq = 1 + unit_random(1000);
        ck_assert_int_eq(sequences_take(&sequences, "a", seq, 0) == ARRIVAL_REPEAT, seen[seq]);
        count += !seen[seq];
        seen[seq] = true;
        lowest = seq < lowest ? seq : lowest;
        highest = seq > highest ? seq : highest;
    }
    sequences_report(&sequences, INT64_MAX);
    ck_assert_int_eq(sequences.missing, highest - lowest + 1 - count);
}
END_TEST

TEST(gaps_beyond_the_limit_are_reported_before_they_are_forgotten)
{
    for (int64_t i = 0; i <= GAPS_FOR_A_RUN + 1; i++)
        sequences_take(&sequences, "a", 1 + 2 * i, 0);
    ck_assert_str_eq(buffer_text(&reports), "a:2-2 ");
}
END_TEST
