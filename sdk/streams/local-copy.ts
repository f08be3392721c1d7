import { SECOND } from "../../shared/durations.ts";
import { MAX_LOCAL_BUFFER_BYTES, MAX_LOCAL_BUFFER_CHUNKS } from "../../shared/limits.ts";
import { Ring, Wakeup } from "./buffer.ts";
import { type AsyncIterableStream, iterable } from "./iterable-stream.ts";

/**
 * The values of a pipe, for the task itself to read. Unlike a tee it is bounded: when it is full it slows the
 * source if it is being read, and gives up if it is not.
 */
export class LocalCopy<T> {
  readonly stream: AsyncIterableStream<T>;
  readonly #ring = new Ring<T>(MAX_LOCAL_BUFFER_CHUNKS, MAX_LOCAL_BUFFER_BYTES);
  #ending: { error?: unknown } | undefined;
  #isCancelled = false;
  readonly #changed = new Wakeup();

  constructor() {
    const source = {
      pull: (controller: ReadableStreamDefaultController<T>) => this.#pull(controller),
      cancel: () => {
        this.#isCancelled = true;
        this.#discard({});
      },
    };
    this.stream = iterable(new ReadableStream<T>(source, { highWaterMark: 0 }));
  }

  get isFull(): boolean {
    return this.#ring.isFull;
  }

  push(value: T, bytes: number): void {
    if (this.#ending) return;
    this.#ring.push(value, bytes);
    this.#changed.fire();
  }

  async room(signal: AbortSignal): Promise<void> {
    while (this.isFull && this.stream.locked && !signal.aborted) {
      // No event says that a reader has released its lock, so this has to poll.
      const timer = setTimeout(() => this.#changed.fire(), SECOND);
      await this.#changed.next();
      clearTimeout(timer);
    }
    if (!this.isFull) return;
    const message = "This copy of the stream was not read while it was written; use streams.read instead";
    this.#discard({ error: new Error(message) });
  }

  /** The reader gets what is queued first. */
  end(ending: { error?: unknown }): void {
    this.#ending ??= ending;
    this.#changed.fire();
  }

  #discard(ending: { error?: unknown }): void {
    while (this.#ring.length > 0) this.#ring.shift();
    this.end(ending);
  }

  async #pull(controller: ReadableStreamDefaultController<T>): Promise<void> {
    while (this.#ring.length === 0 && !this.#ending) await this.#changed.next();
    if (this.#isCancelled) return;
    if (this.#ring.length > 0) {
      controller.enqueue(this.#ring.shift() as T);
      this.#changed.fire();
    } else if (this.#ending && "error" in this.#ending) controller.error(this.#ending.error);
    else controller.close();
  }
}
