/** One login to one broker: keeps the connection up, feeds the fleet, and publishes commands. */
import mqtt, { type MqttClient } from "mqtt";
import type { Command } from "./model/commands";
import { Fleet } from "./model/fleet";
import type { JsonObject } from "./model/json";
import { hostOf, type Login } from "./model/login";
import { commandTopic, subscriptions, type Target } from "./model/topics";

/** `lost` is retried; `refused` and `unreachable` end the session. */
export type Link = "connecting" | "connected" | "lost" | "refused" | "unreachable";

/** Return codes of CONNACK, in MQTT 3.1.1 and 5. */
const LOGIN_REFUSALS = [4, 5, 134, 135, 138, 140];
const FIRST_RETRY_MS = 500;
const LAST_RETRY_MS = 10_000;

export class Session {
  readonly fleet: Fleet;
  link: Link = "connecting";
  /** Why the session ended. */
  problem = "";
  /** The topic filters that the broker would not let this login read. */
  denied: string[] = [];
  private client: MqttClient | undefined;
  private version: 4 | 5 = 5;
  private retryMs = FIRST_RETRY_MS;
  private retryTimer: number | undefined;

  constructor(
    readonly login: Login,
    private readonly changed: () => void,
  ) {
    this.fleet = new Fleet(login.prefix);
    this.dial();
  }

  close(): void {
    window.clearTimeout(this.retryTimer);
    const { client } = this;
    this.client = undefined;
    client?.end(true);
  }

  send(target: Target, name: string, args: JsonObject = {}, waitMs = 60_000): void {
    this.publish(this.fleet.commands.create(target, name, args, Date.now(), waitMs));
  }

  /** Safe to repeat: the gateway answers an id that it knows without running the command again. */
  publish(command: Command): void {
    const settle = (state: string, error?: string) => {
      if (command.state === "sending") Object.assign(command, { state, error });
      this.changed();
    };
    const { client } = this;
    if (!command.request) return;
    if (!client?.connected) return settle("refused", "Not sent: the console is disconnected.");
    const topic = commandTopic(this.login.prefix, command);
    client.publish(topic, command.request.payload, { qos: 1 }, (error) => {
      // Only a reason code is a refusal. After a broken link, the command may yet have arrived.
      if (!error) settle("published");
      else if ("code" in error && typeof error.code === "number") {
        settle("refused", `The broker did not accept it from this login. ${error.message}`);
      }
    });
    this.changed();
  }

  /** Each attempt has a new client, so that nothing left in an old one is sent unasked. */
  private dial(): void {
    const { broker, username, password } = this.login;
    const client = mqtt.connect(broker, {
      ...(username || password ? { username, password } : {}),
      protocolVersion: this.version,
      reconnectPeriod: 0,
      connectTimeout: 8_000,
      keepalive: 20,
      // MQTT.js would rebuild the address, and lose the brackets of an IPv6 one.
      transformWsUrl: () => broker,
    });
    this.client = client;
    client.on("connect", () => this.connected(client));
    client.on("message", (topic, payload) => {
      this.fleet.receive(topic, payload, Date.now());
      this.changed();
    });
    client.on("error", (error) => {
      if (!client.connected) this.dropped(client, "code" in error ? error.code : undefined);
    });
    client.on("close", () => this.dropped(client));
  }

  private connected(client: MqttClient): void {
    this.link = "connected";
    this.retryMs = FIRST_RETRY_MS;
    const filters = subscriptions(this.login.prefix);
    client.subscribe(filters, (_error, _granted, answer) => {
      const codes = answer?.granted ?? [];
      this.denied = Object.keys(filters).filter((_, index) => Number(codes[index]) >= 128);
      this.changed();
    });
    this.changed();
  }

  private dropped(client: MqttClient, code?: unknown): void {
    if (client !== this.client) return;
    this.close();
    const host = hostOf(this.login.broker);
    if (typeof code === "number" && LOGIN_REFUSALS.includes(code)) {
      this.link = "refused";
      this.problem = this.login.username
        ? `${host} refused this login. Check the user name and password.`
        : `${host} refused an anonymous login. Enter a user name and password.`;
    } else if (this.link !== "connecting") {
      this.retryLater();
    } else if (this.version === 5) {
      // A broker without MQTT 5 may just hang up, which looks like any other failure.
      this.version = 4;
      this.dial();
    } else {
      this.link = "unreachable";
      this.problem =
        typeof code === "number"
          ? `${host} turned the connection down, with MQTT code ${code}.`
          : `Cannot reach ${host}. Check the address, that it is the broker’s WebSocket ` +
            "listener, and that this browser trusts its certificate.";
    }
    this.changed();
  }

  private retryLater(): void {
    if (this.link === "connected") this.fleet.loseTouch();
    this.link = "lost";
    this.retryTimer = window.setTimeout(() => this.dial(), this.retryMs);
    this.retryMs = Math.min(this.retryMs * 2, LAST_RETRY_MS);
  }
}
