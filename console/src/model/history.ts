/** What one device has reported since the page opened: its series, trail and last events. */
import { type FieldEvent, type Position, readPosition } from "./events";
import { clip } from "./json";
import { LIMITS } from "./limits";
import type { Reading } from "./readings";
import { insertByTime } from "./recent";

export interface Series {
  points: { time: number; value: number | null }[];
  /** Changes with every point, so that a chart redraws only when it must. */
  revision: number;
}

export interface LoggedEvent {
  key: string;
  time: number;
  type: string;
  text: string;
}

export class History {
  readonly series = new Map<string, Series>();
  readonly trail: Position[] = [];
  readonly events: LoggedEvent[] = [];

  constructor(latest: Iterable<Reading> = []) {
    for (const reading of latest) this.addReading(reading);
  }

  addEvent(event: FieldEvent): void {
    const { run, seq, time, type, data } = event;
    const position = readPosition(event);
    if (position) insertByTime(this.trail, position, LIMITS.points);
    const text = clip(JSON.stringify(data), 2 * LIMITS.textCharacters);
    insertByTime(this.events, { key: `${run}/${seq}`, time, type, text }, LIMITS.eventsPerDevice);
  }

  addReading({ label, time, value, measured }: Reading): void {
    if (!measured || (typeof value !== "number" && value !== null)) return;
    let series = this.series.get(label);
    if (!series) {
      if (value === null || this.series.size >= LIMITS.chartsPerDevice) return;
      series = { points: [], revision: 0 };
      this.series.set(label, series);
    }
    insertByTime(series.points, { time, value }, LIMITS.points);
    series.revision++;
  }
}
