/** Recognises one gateway's repeated events by `run` and `seq`. */
import { LIMITS } from "./limits";
import { Recent } from "./recent";

interface Span {
  first: number;
  last: number;
}

/** Alarms overtake a backlog, so the highest number is not enough: spans of numbers are kept. */
export class Duplicates {
  private readonly runs = new Recent<string, Span[]>(LIMITS.runsPerGateway);

  /** True the first time that it is given a pair. */
  isNew(run: string, seq: number): boolean {
    const spans = this.runs.touch(run, () => []);
    let place = spans.length;
    while ((spans[place - 1]?.first ?? -Infinity) > seq) place--;
    const before = spans[place - 1];
    const after = spans[place];
    if (before && seq <= before.last) return false;

    const span = before?.last === seq - 1 ? before : { first: seq, last: seq };
    span.last = seq;
    if (after?.first === seq + 1) {
      span.last = after.last;
      spans.splice(place, 1);
    }
    if (span !== before) spans.splice(place, 0, span);
    // Forgetting risks showing an event twice; closing a gap would risk hiding one.
    if (spans.length > LIMITS.gapsPerRun) spans.splice(spans[0] === span ? 1 : 0, 1);
    return true;
  }
}
