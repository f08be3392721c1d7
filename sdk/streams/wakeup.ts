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
