import assert from "node:assert/strict";
import { test } from "node:test";
import { brokerProblem, linkFor, loginFromLink } from "../../../console/src/model/login";
import { linkTo, readRoute } from "../../../console/src/view/route";

const follow = (search: string) =>
  loginFromLink({ search, hostname: "127.0.0.1", protocol: "http:" });

test("a link connects at once only to the page's own host", () => {
  assert.equal(follow("?broker=ws://127.0.0.1:9001").automatic, true);
  for (const broker of [
    "ws://example.com",
    "ws://127.0.0.1.example.com",
    "ws://127.0.0.1@example.com",
  ]) {
    assert.equal(follow(`?broker=${broker}`).automatic, false);
  }
  assert.equal(follow("?broker=ws://127.0.0.1&prefix=%23").automatic, false);
});

test("there is no default broker, and a link cannot carry a login", () => {
  assert.deepEqual(follow("?username=a&password=b"), {
    login: { broker: "", prefix: "fieldbridge", username: "", password: "" },
    automatic: false,
  });
  assert.match(brokerProblem("wss://a:b@example.com", { protocol: "http:" }) ?? "", /own fields/);
});

test("the address bar gets neither the password nor a token in the broker's query", () => {
  const login = {
    broker: "wss://example.com/mqtt?token=t",
    prefix: "a/b",
    username: "u",
    password: "p",
  };
  assert.equal(linkFor(login), "?broker=wss://example.com/mqtt&prefix=a/b");
});

test("an address that the browser could not use is explained", () => {
  assert.match(brokerProblem("mqtts://example.com", { protocol: "http:" }) ?? "", /WebSocket/);
  assert.match(brokerProblem("ws://example.com", { protocol: "https:" }) ?? "", /HTTPS/);
});

test("a route survives any name, and a wildcard in one is not followed", () => {
  const target = { gateway: "site 1?", device: "bus-%<é>" };
  assert.deepEqual(readRoute(linkTo(target)), target);
  for (const hash of ["", "#/", "#/%", "#/%2B"]) assert.equal(readRoute(hash), undefined);
});
