import {
  MAX_LOCAL_BUFFER_BYTES,
  MAX_LOCAL_BUFFER_CHUNKS,
  MAX_READ_TIMEOUT_SECONDS,
} from "../../shared/limits.ts";
import type { Client } from "../core/client-options.ts";
import { Ring, Wakeup } from "./buffer.ts";
import { readRecords } from "./reader.ts";

export type InputHandler<T> = (data: T) => void | Promise<void>;

export interface Taker<T> {
  resolve(data: T): void;
  reject(error: unknown): void;
}

/**
 * One attempt's view of one input stream. A value goes to every handler and to the oldest taker; with
 * neither, it stays buffered. When the buffer is full, the rest wait on the server.
 */
export class InputInbox<T> {
  readonly #path: string;
  readonly #client: Client;
  readonly #closed = new AbortController();
  readonly #handlers = new Set<InputHandler<T>>();
  readonly #takers = new Set<Taker<T>>();
  readonly #buffer = new Ring<{ seq: number; data: T }>(MAX_LOCAL_BUFFER_CHUNKS, MAX_LOCAL_BUFFER_BYTES);
  readonly #drained = new Wakeup();
  #newest: T | undefined;
  #receivedSeq = -1;
  #consumedSeq = -1;
  #isTailing = false;

  constructor(path: string, client: Client) {
    this.#path = path;
    this.#client = client;
  }

  /** The last value that has been handed to the task, or -1. */
  get consumedSeq(): number {
    return this.#consumedSeq;
  }

  peek(): T | undefined {
    this.#startTail();
    return this.#buffer.length > 0 ? this.#newest : undefined;
  }

  /** Returns the function that removes it. */
  addHandler(handler: InputHandler<T>): () => void {
    const own: InputHandler<T> = (data) => handler(data);
    this.#handlers.add(own);
    // Deferred, since a handler may use the subscription that `on` has yet to return.
    queueMicrotask(() => this.#deliver());
    this.#startTail();
    return () => void this.#handlers.delete(own);
  }

  /** Returns the function that withdraws it. */
  addTaker(taker: Taker<T>): () => void {
    this.#takers.add(taker);
    this.#deliver();
    this.#startTail();
    return () => void this.#takers.delete(taker);
  }

  /** A wait has been given this value by the server. */
  markConsumed(seq: number): void {
    this.#consumedSeq = Math.max(this.#consumedSeq, seq);
    this.#deliver();
  }

  close(): void {
    this.#closed.abort();
    this.#handlers.clear();
    this.#rejectTakers(new Error("The run has ended"));
    this.#drained.fire();
  }

  #deliver(): void {
    for (let [next] = this.#buffer.oldest(0); next; [next] = this.#buffer.oldest(0)) {
      const isConsumed = next.seq <= this.#consumedSeq;
      const [taker] = isConsumed ? [] : this.#takers;
      if (!isConsumed && !taker && this.#handlers.size === 0) break;
      this.#buffer.shift();
      this.#consumedSeq = Math.max(this.#consumedSeq, next.seq);
      if (taker) {
        this.#takers.delete(taker);
        taker.resolve(next.data);
      }
      for (const handler of this.#handlers) void callHandler(handler, next.data);
    }
    this.#drained.fire();
  }

  #startTail(): void {
    if (this.#isTailing || this.#closed.signal.aborted) return;
    this.#isTailing = true;
    this.#receivedSeq = Math.max(this.#receivedSeq, this.#consumedSeq);
    this.#tail().catch((error: unknown) => {
      this.#isTailing = false;
      if (this.#takers.size === 0) console.error(`Could not read the input stream ${this.#path}:`, error);
      this.#rejectTakers(error);
    });
  }

  async #tail(): Promise<void> {
    const { signal } = this.#closed;
    for (let ending = "idle"; ending === "idle"; ) {
      const records = readRecords({
        path: this.#path,
        clientConfig: this.#client,
        lastEventId: this.#receivedSeq,
        timeoutInSeconds: MAX_READ_TIMEOUT_SECONDS,
        signal,
      });
      let next = await records.next();
      for (; !next.done; next = await records.next()) {
        const { seq, data } = next.value;
        this.#receivedSeq = seq;
        if (data === undefined) continue;
        const json = typeof data === "string" ? data : JSON.stringify(data);
        this.#newest = parseOrKeep(json) as T;
        this.#buffer.push({ seq, data: this.#newest }, json.length);
        this.#deliver();
        while (this.#buffer.isFull && !signal.aborted) await this.#drained.next();
      }
      ending = next.value;
    }
    this.#isTailing = false;
    this.#rejectTakers(new Error("The run has ended"));
  }

  #rejectTakers(error: unknown): void {
    for (const taker of this.#takers) taker.reject(error);
    this.#takers.clear();
  }
}

/** A session's input may also be plain text. */
function parseOrKeep(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

/** One handler's failure must not keep a value from the others, or stop the tail. */
async function callHandler<T>(handler: InputHandler<T>, data: T): Promise<void> {
  try {
    await handler(data);
  } catch (error) {
    console.error("An input stream's handler failed:", error);
  }
}
