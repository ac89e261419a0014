"""The fault test. scripts/test-faults runs it at length."""
import os

from harness.ordeal import Ordeal


def setting(name, usual):
    return int(os.environ.get(f"FAULT_{name}", usual))


def test_nothing_acknowledged_is_lost_in_a_storm_of_faults(site):
    figures = Ordeal(site, setting("SEED", 1)).run(setting("KILLS", 10), setting("RECORDS", 0))
    print("".join(f"\n{count:>10}  {what}" for what, count in figures.items()))
    assert figures["full disk"] and figures["broker restart"] and figures["swallow"]
