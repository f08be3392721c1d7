/** What stands between a producer and its consumer: a bounded queue, and a way to wait for each other. */
/** A first-in, first-out ring that knows when it is full, by count or by bytes. It never overwrites. */
export class Ring<T> {
  readonly #maxItems: number;
  readonly #maxBytes: number;
  #slots: ({ item: T; bytes: number } | undefined)[] = [undefined];
  #head = 0;
  #length = 0;
  #bytes = 0;

  constructor(maxItems: number, maxBytes: number) {
    this.#maxItems = maxItems;
    this.#maxBytes = maxBytes;
  }

  get length(): number {
    return this.#length;
  }

  /** Its producer should now wait. A push still succeeds. */
  get isFull(): boolean {
    return this.#length >= this.#maxItems || this.#bytes >= this.#maxBytes;
  }

  push(item: T, bytes: number): void {
    if (this.#length === this.#slots.length) {
      const inOrder = this.#slots.slice(this.#head).concat(this.#slots.slice(0, this.#head));
      this.#slots = inOrder.concat(Array.from({ length: this.#length }));
      this.#head = 0;
    }
    this.#slots[(this.#head + this.#length++) % this.#slots.length] = { item, bytes };
    this.#bytes += bytes;
  }

  /** Counted from the oldest. */
  at(offset: number): T | undefined {
    return offset < this.#length ? this.#slots[(this.#head + offset) % this.#slots.length]?.item : undefined;
  }

  /** The oldest items after `skipped`, left in place: no more once they reach `maxBytes`, or from the first that is refused. */
  oldest(maxBytes: number, accepts: (item: T) => boolean = () => true, skipped = 0): T[] {
    const items: T[] = [];
    for (let total = 0; skipped + items.length < this.#length && total <= maxBytes; ) {
      const slot = this.#slots[(this.#head + skipped + items.length) % this.#slots.length];
      if (!slot || !accepts(slot.item)) break;
      items.push(slot.item);
      total += slot.bytes;
    }
    return items;
  }

  shift(): T | undefined {
    const slot = this.#slots[this.#head];
    if (!slot) return undefined;
    this.#slots[this.#head] = undefined;
    this.#head = (this.#head + 1) % this.#slots.length;
    this.#length--;
    this.#bytes -= slot.bytes;
    return slot.item;
  }
}

/** Lets any number of waiters sleep until something has changed. Each then checks what it was waiting for. */
export class Wakeup {
  #promise: Promise<void> | undefined;
  #resolve: (() => void) | undefined;

  next(): Promise<void> {
    return (this.#promise ??= new Promise((resolve) => (this.#resolve = resolve)));
  }

  fire(): void {
    this.#resolve?.();
    this.#promise = this.#resolve = undefined;
  }
}
