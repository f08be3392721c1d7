import { Failure } from "./failure.ts";
import { MAX_METADATA_REMOVAL_WORK } from "./limits.ts";

/** For each value to remove, the list's length at the time. An equal item appended later stays. */
interface Unwanted {
  primitives: Map<unknown, number>;
  /** By canonical text. */
  containers: Map<string, number>;
}

const isContainer = (value: unknown): value is object => typeof value === "object" && value !== null;

/** Gathers the `remove` operations on each list, so that one pass over the list applies them all. */
export class Removals {
  readonly #pending = new Map<unknown[], Unwanted>();
  #work = 0;

  /** Gives the list to keep in the place of this one, which a task may be iterating over. */
  add<Item>(list: Item[], value: Item): Item[] {
    const known = this.#pending.get(list);
    const copy = known ? list : [...list];
    const unwanted = known ?? { primitives: new Map(), containers: new Map() };
    this.#pending.set(copy, unwanted);
    if (isContainer(value)) unwanted.containers.set(this.#canonical(value), list.length);
    else unwanted.primitives.set(value, list.length);
    return copy;
  }

  /** Call it before reading a value's items. */
  settle(list: unknown): void {
    const unwanted = Array.isArray(list) && this.#pending.get(list);
    if (!unwanted) return;
    this.#pending.delete(list);
    this.#spend(list.length);
    const { primitives, containers } = unwanted;
    let kept = 0;
    list.forEach((item: unknown, index) => {
      const removedBefore = isContainer(item)
        ? containers.size && containers.get(this.#canonical(item))
        : primitives.get(item);
      if (index >= (removedBefore ?? 0)) list[kept++] = item;
    });
    list.length = kept;
  }

  settleAll(): void {
    for (const list of this.#pending.keys()) this.settle(list);
  }

  /** Equal values have the same text, whatever the order of their keys. */
  #canonical(value: unknown): string {
    const text = JSON.stringify(value, (_, part: unknown) => {
      this.settle(part);
      if (!isContainer(part) || Array.isArray(part)) return part;
      return Object.fromEntries(Object.entries(part).sort(([a], [b]) => (a < b ? -1 : 1)));
    });
    this.#spend(text.length);
    return text;
  }

  /** Only removals that alternate with paths into the same long list can use this up. */
  #spend(work: number): void {
    this.#work += work;
    if (this.#work <= MAX_METADATA_REMOVAL_WORK) return;
    throw new Failure(400, "These metadata operations search a long list too often; send fewer at a time");
  }
}
