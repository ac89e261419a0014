#include "tests/unit/rig.h"

TEST(every_vector_decodes_or_is_sent)
{
    rig_check_vectors("current", &(struct vector_hooks){0});
}
END_TEST

TEST(any_splitting_with_noise_yields_the_same_frames)
{
    rig_check_framing("current", "");
}
END_TEST
