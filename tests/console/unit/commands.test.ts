import assert from "node:assert/strict";
import { test } from "node:test";
import { readArguments } from "../../../console/src/model/arguments";
import { readProgress } from "../../../console/src/model/commands";
import { LIMITS } from "../../../console/src/model/limits";
import { Feed, NOW } from "./feed";

const TARGET = { gateway: "site", device: "bus-a" };

function read(type: string, text: string, rules: object = {}) {
  const spec = { name: "it", type, required: true, choices: ["on"], ...rules };
  const { args, problems } = readArguments([spec], new Map([["it", text]]));
  return problems.get("it") ?? args;
}

test("every command has an id of its own and an expiry", () => {
  const { commands } = new Feed().fleet;
  const [one, other] = [1, 2].map(() => commands.create(TARGET, "ping", {}, NOW, 60_000));
  assert.notEqual(one?.id, other?.id);
  assert.deepEqual(JSON.parse(one?.request?.payload ?? ""), {
    id: one?.id,
    command: "ping",
    args: {},
    expires: "2026-01-01T12:01:00.000Z",
  });
});

test("an outcome is final, although an earlier state is delivered again", () => {
  const feed = new Feed();
  const command = feed.fleet.commands.create(TARGET, "reboot", {}, NOW, 1000);
  const error = { code: "timeout", message: "no answer" };
  feed.publish("device/bus-a/reply", { id: command.id, state: "failed", error });
  feed.publish("device/bus-a/reply", { id: command.id, state: "sent" });
  assert.deepEqual([command.state, command.error], ["failed", "no answer (timeout)"]);
});

test("a flood of other people's commands does not push out a running one", () => {
  const feed = new Feed();
  feed.publish("reply", { id: "upgrade", state: "progress", progress: { state: "downloading" } });
  for (let id = 0; id < 2 * LIMITS.commands; id++)
    feed.publish("reply", { id: `${id}`, state: "done" });
  assert.equal(feed.fleet.commands.all.length, LIMITS.commands);
  assert.equal(feed.fleet.commands.all[0]?.progress?.text, "downloading");
});

test("a broadcast's progress spans all of its passes", () => {
  assert.equal(readProgress({ offset: 50, size: 200 }).share, 0.25);
  assert.equal(readProgress({ offset: 100, size: 200, pass: 2, passes: 3 }).share, 0.5);
});

test("typed text becomes an argument of the type that info names", () => {
  const cases: [type: string, typed: string, value: unknown][] = [
    ["integer", " -30 ", -30],
    ["number", "1.5e2", 150],
    ["boolean", "false", false],
    ["string", " as typed ", " as typed "],
    ["choice", "on", "on"],
    ["hex", "A1:0b ff", "a10bff"],
    ["time", "2026-12-21T12:00:00+08:00", "2026-12-21T12:00:00+08:00"],
    ["strings", "01, 02 03", ["01", "02", "03"]],
    ["object", '{"valve": 1}', { valve: 1 }],
  ];
  for (const [type, typed, value] of cases) assert.deepEqual(read(type, typed), { it: value });
  assert.deepEqual(read("integer", "", { required: false }), {});
});

test("text that does not fit is refused with what would, and is never taken for zero", () => {
  assert.equal(read("integer", "61", { min: 1, max: 60 }), "Enter a whole number, 1 to 60.");
  assert.equal(read("string", "日本", { min: 1, max: 5 }), "Enter text, 1 to 5 bytes.");
  const unfit = {
    integer: ["", " ", "1.5", "0x10", "9007199254740993"],
    number: ["", "1,5", "1e999"],
    choice: ["off"],
    hex: ["abc", "zz"],
    time: ["2026-12-21T12:00:00", "tomorrow"],
    image: ["abc"],
    object: ["[1]", "{"],
  };
  for (const [type, texts] of Object.entries(unfit)) {
    for (const text of texts) assert.equal(typeof read(type, text), "string", `${type} ${text}`);
  }
});
