"""Firmware from the broker to simulated mesh nodes."""
import signal

import pytest

from harness.mesh_field import MeshField
from harness.support import wait_for

NODE = "radio-14070001"


def test_an_image_arrives_whole_through_loss_bad_acks_and_a_kill(site):
    field = MeshField(site, "--loss", 0.2, "--rate", 2, "-o", "duplicate_acks=0.2",
                      "-o", "delay_acks=0.1", "-o", "delay_ms=40", timeout_ms=15,
                      retries=100)
    cloud, image = site.cloud, field.store_image(12_000)
    job = field.upgrade(NODE)
    field.wait_for_chunks(len(image) // 64 * 4 // 10)

    # The node pauses while a ping passes through the store, so that the bound below does not
    # depend on how fast this machine's disk is. bench/upgrade.py kills at full speed.
    field.simulator.process.send_signal(signal.SIGSTOP)
    cloud.result(None, "ping")
    field.gateway.kill()
    field.simulator.process.send_signal(signal.SIGCONT)
    assert not field.has_image()
    field.gateway.start()

    outcome = cloud.outcome(job, timeout=120)
    assert outcome["result"] == {"version": "1.2.1", "size": len(image), "verified": True}
    assert field.image() == image
    assert field.cost()["rewound"] + 64 <= len(image) * 0.05
    assert field.gateway.counter("radio", "unexpected_answers") > 0
    progress = [reply["progress"] for reply in cloud.replies(job) if reply["state"] == "progress"]
    assert progress[0]["offset"] == 0 and progress[-1] == {"offset": 12_000, "size": 12_000}


@pytest.mark.parametrize("volatile", [0, 1])
def test_the_vendors_short_frames_upgrade_a_node_that_reboots_midway(site, volatile):
    field = MeshField(site, "-o", "reboot_at=1000", "-o", f"volatile_image={volatile}",
                      upgrade_frame="short", upgrade_chunk=100, upgrade_pad=1)
    image = field.store_image(2_550)
    assert site.cloud.outcome(field.upgrade(NODE))["state"] == "done"
    assert field.image() == image
    assert field.gateway.counter("radio", "upgrades_started_over") == volatile


def test_a_node_that_reports_the_wrong_version_fails_the_job(site):
    field = MeshField(site, "-o", "wrong_version=1")
    field.store_image(300)
    outcome = site.cloud.outcome(field.upgrade(NODE))
    assert (outcome["state"], outcome["error"]["code"]) == ("failed", "wrong_version")
    assert outcome["result"]["version"] == "1.0.0"


def test_a_short_broadcast_upgrades_every_node(site):
    field = MeshField(site, "--count", 2, upgrade_frame="short", retries=100)
    site.cloud.event("radio-14070002", "params")
    image = field.store_image(1_000)
    job = field.upgrade("radio", nodes=[NODE, "radio-14070002"], gap_ms=2)
    assert site.cloud.outcome(job)["result"]["verified"]
    assert field.image("14070001") == field.image("14070002") == image


def test_a_broadcast_reports_each_node(site):
    field = MeshField(site, "--count", 2, timeout_ms=40, retries=0)
    site.cloud.event("radio-14070002", "params")
    image = field.store_image(1_000)
    # The nodes install it beforehand, so that their disk writes do not race the short timeouts.
    assert not site.cloud.outcome(field.upgrade("radio", passes=1, gap_ms=2))["result"]["verified"]
    wait_for(lambda: field.has_image("14070001") and field.has_image("14070002"), "both images")
    job = field.upgrade("radio", nodes=["14070001", "14070002", "14070003"], passes=2, gap_ms=2)
    outcome = site.cloud.outcome(job)
    assert (outcome["state"], outcome["error"]["code"]) == ("failed", "incomplete")
    assert outcome["result"]["nodes"] == [
        {"node": "14070001", "ok": True, "version": "1.2.1"},
        {"node": "14070002", "ok": True, "version": "1.2.1"},
        {"node": "14070003", "ok": False, "version": None, "error": "timeout"}]
    assert field.image("14070001") == field.image("14070002") == image
    assert site.cloud.replies(job)[-2]["progress"] == {
        "offset": 1_000, "size": 1_000, "pass": 2, "passes": 2}


def test_a_job_lets_other_traffic_through_holds_its_image_and_can_be_cancelled(site):
    field = MeshField(site, "--count", 2, "--baud", 38400, "--rate", 2, timeout_ms=5000)
    cloud, other = site.cloud, "radio-14070002"
    field.store_image(200_000)
    first = field.upgrade(NODE)
    cloud.reply(first, "progress")
    second = field.upgrade(other)
    cloud.event(other, "data", raw=cloud.result(other, "data.request")["raw"])
    assert cloud.command(None, "firmware.delete", {"sha256": field.sha256})["state"] != "done"
    assert [reply["state"] for reply in cloud.replies(second)] == ["queued"]

    for job in first, second:
        cloud.reply(job, "sent")
        cloud.result(None, "command.cancel", {"id": job})
        assert cloud.outcome(job)["state"] == "cancelled"
    cloud.result(None, "firmware.delete", {"sha256": field.sha256})
