/** Interleaves sources that may be added at any time. Each is read only as fast as the whole is consumed. */
export class Merge<T> {
  #open = 0;
  readonly #ready: (() => T[])[] = [];
  #wake: (() => void) | undefined;

  add(source: AsyncIterator<T>): void {
    this.#open++;
    this.#pull(source);
  }

  #pull(source: AsyncIterator<T>): void {
    const offer = (take: () => T[]): void => {
      this.#ready.push(take);
      this.#wake?.();
    };
    source.next().then(
      (result) =>
        offer(() => {
          if (result.done) this.#open--;
          else this.#pull(source);
          return result.done ? [] : [result.value];
        }),
      (error: unknown) =>
        offer(() => {
          throw error;
        }),
    );
  }

  /** Ends when every source has, and fails when one does. */
  async *[Symbol.asyncIterator](): AsyncGenerator<T, void> {
    while (this.#open > 0) {
      const take = this.#ready.shift();
      if (take) yield* take();
      else await new Promise<void>((resolve) => (this.#wake = resolve));
    }
  }
}
