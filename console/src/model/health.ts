/** Reads a gateway's `health`. */
import { asNumber, asObject, asText, type JsonObject } from "./json";

export type PortHealth = ReturnType<typeof readPort>;
export type Health = ReturnType<typeof readHealth>;

function readPort(json: JsonObject) {
  return {
    open: json.open === true,
    lastError: asText(json.last_error),
    devices: asNumber(json.devices),
    frames: asNumber(json.frames),
    badFrames: asNumber(json.bad_frames),
    skippedBytes: asNumber(json.skipped_bytes),
  };
}

export function readHealth(json: JsonObject, received: number) {
  const mqtt = asObject(json.mqtt);
  const outbox = asObject(json.outbox);
  const ports = Object.entries(asObject(json.ports));
  return {
    received,
    uptimeSeconds: asNumber(json.uptime_s),
    memoryKb: asNumber(json.rss_kb),
    clock: asText(json.clock),
    reconnects: asNumber(mqtt.reconnects),
    brokerError: asText(mqtt.last_error),
    pending: asNumber(outbox.pending),
    stored: asNumber(outbox.stored),
    dropped: asNumber(outbox.dropped),
    refused: asNumber(outbox.refused),
    storeError: asText(outbox.last_error),
    waitingCommands: asNumber(asObject(json.commands).waiting),
    ports: new Map(ports.map(([name, port]) => [name, readPort(asObject(port))])),
  };
}
