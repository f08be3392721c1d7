import type { Recorded } from "./records.ts";

/** Lists of recorded calls by a name. Claimed ones drop out as they are met, so a whole replay takes linear time. */
export class UnclaimedIndex {
  readonly #lists = new Map<string, { items: Recorded[]; start: number }>();

  add(name: string, recorded: Recorded): void {
    const list = this.#lists.get(name);
    if (list) list.items.push(recorded);
    else this.#lists.set(name, { items: [recorded], start: 0 });
  }

  /** Claimed ones included. */
  sizeOf(name: string): number {
    return this.#lists.get(name)?.items.length ?? 0;
  }

  /** Whether `first` has yet to meet a claimed one. */
  isUntouched(name: string): boolean {
    return this.#lists.get(name)?.start === 0;
  }

  /** The earliest that are unclaimed. */
  first(name: string, count: number): Recorded[] {
    const list = this.#lists.get(name);
    if (!list) return [];
    const found: Recorded[] = [];
    let end = list.start;
    for (; end < list.items.length && found.length < count; end++) {
      const recorded = list.items[end] as Recorded;
      if (recorded.claim === undefined) found.push(recorded);
    }
    list.start = end - found.length;
    found.forEach((recorded, offset) => (list.items[list.start + offset] = recorded));
    return found;
  }
}
