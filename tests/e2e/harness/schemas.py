"""Checks traffic against the published JSON Schemas."""
import json
from functools import cache

from jsonschema import Draft7Validator

from .support import ROOT

SAME_DIGIT = str.maketrans("23456789", "11111111")


@cache
def validator(name):
    schema = json.loads((ROOT / "schemas" / f"{name}.json").read_text())
    Draft7Validator.check_schema(schema)
    return Draft7Validator(schema)


def schema_of(topic):
    """The schema's name for a topic under a gateway's base, or None."""
    levels = topic.split("/")
    of_device = levels[0] == "device" and len(levels) > 2
    rest = levels[2:] if of_device else levels
    if rest == ["status"]:
        return "device-status" if of_device else "status"
    return rest[0] if rest[0] in ("event", "reply", "health", "info") else None


def accepted_commands(messages):
    """Tests send bad commands on purpose, so only those that the gateway took are held to it."""
    replies = [m.body for m in messages if schema_of(m.topic) == "reply"]
    taken = ({reply["id"] for reply in replies}
             - {reply["id"] for reply in replies if reply["state"] == "rejected"})
    return [m.body for m in messages if m.topic.split("/")[-1] == "command"
            and isinstance(m.body, dict) and isinstance(m.body.get("id"), str)
            and m.body["id"] in taken]


def check_traffic(cloud):
    messages = list(cloud.messages)
    bodies = [("command", body) for body in accepted_commands(messages)]
    bodies += [("event", event) for event in list(cloud.all_events)]
    bodies += [(schema_of(m.topic), m.body) for m in messages
               if schema_of(m.topic) not in (None, "event") and m.body != b""]
    # Bodies that differ only in their digits are equally valid or not, and a flood has thousands.
    shapes = {(name, json.dumps(body, default=repr).translate(SAME_DIGIT)): body
              for name, body in bodies}
    for (name, _), body in shapes.items():
        validator(name).validate(body)
