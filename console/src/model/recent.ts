/** A map of bounded size, which forgets the entry that was set or touched longest ago. */
export class Recent<Key, Value> {
  private readonly entries = new Map<Key, Value>();

  constructor(private readonly most: number) {}

  get full(): boolean {
    return this.entries.size >= this.most;
  }

  get(key: Key): Value | undefined {
    return this.entries.get(key);
  }

  set(key: Key, value: Value): void {
    this.entries.delete(key);
    const oldest = this.full ? this.entries.keys().next() : undefined;
    if (oldest && !oldest.done) this.entries.delete(oldest.value);
    this.entries.set(key, value);
  }

  /** Makes the entry the newest, creating it if need be. */
  touch(key: Key, create: () => Value): Value {
    const value = this.entries.get(key) ?? create();
    this.set(key, value);
    return value;
  }

  delete(key: Key): void {
    this.entries.delete(key);
  }
}

/** Keeps `items` in order of time, oldest first, since a backlog arrives after newer alarms. */
export function insertByTime<Item extends { time: number }>(
  items: Item[],
  item: Item,
  most: number,
): void {
  let place = items.length;
  while ((items[place - 1]?.time ?? -Infinity) > item.time) place--;
  items.splice(place, 0, item);
  if (items.length > most) items.shift();
}
