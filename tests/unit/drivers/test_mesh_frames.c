#include "tests/unit/rig.h"

#define PORT "option network 010203040506\noption hub_sn 00000001\n"

static void join_first(struct rig *rig, json_object *vector)
{
    if (!json_get(json_get(vector, "options"), "check"))
        rig_receive(rig, 0, "5a010203040506fe3d1407000100000001c8000102011da5");
}

TEST(every_vector_holds)
{
    rig_check_vectors("mesh", &(struct vector_hooks){.prepare = join_first});
}
END_TEST

TEST(any_splitting_with_noise_yields_the_same_frames)
{
    rig_check_framing("mesh", PORT);
}
END_TEST
