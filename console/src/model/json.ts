/** Reads JSON that nobody has vouched for. A value of the wrong type is an absent one. */
import { LIMITS } from "./limits";

export type JsonObject = Readonly<Record<string, unknown>>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function asObject(value: unknown): JsonObject {
  return isObject(value) ? value : {};
}

export function asArray(value: unknown): readonly unknown[] {
  return Array.isArray(value) ? value : [];
}

export function asNumber(value: unknown): number | undefined {
  return typeof value === "number" && Number.isFinite(value) ? value : undefined;
}

export function asText(value: unknown, most?: number): string | undefined {
  return typeof value === "string" ? clip(value, most) : undefined;
}

export function asTexts(value: unknown): string[] {
  return asArray(value).flatMap((item) => asText(item) ?? []);
}

/** Unix milliseconds, from RFC 3339. */
export function asTime(value: unknown): number | undefined {
  const dated = typeof value === "string" && /^\d{4}-\d\d-\d\dT/.test(value);
  return dated ? asNumber(Date.parse(value)) : undefined;
}

export function clip(text: string, most: number = LIMITS.textCharacters): string {
  if (text.length <= most) return text;
  // Copied, because a slice would keep the whole original alive.
  return (
    Array.from(text.slice(0, most))
      .join("")
      .replace(/\p{Surrogate}$/u, "") + "…"
  );
}
