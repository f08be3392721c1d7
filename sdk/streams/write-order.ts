/**
 * Keeps one attempt's edits of one stream in order with its chunks. Writers send side by side, and an edit is
 * a barrier between them: it waits for the chunks written before it, and those written after it wait for it.
 */
import { MAX_SCOPES_PER_MOVE } from "../../shared/limits.ts";
import type { StreamEdit } from "../../shared/withdrawal.ts";
import type { ChunkOrder } from "../core/run-context.ts";

type Flushable = Parameters<ChunkOrder["noteChunk"]>[0];

export class WriteOrder implements ChunkOrder {
  /** Whether the attempt has put anything on the stream, or has queued something for it. */
  hasWritten = false;
  readonly #send: (edit: StreamEdit) => Promise<void>;
  readonly #announce: (() => Promise<void>) | undefined;
  readonly #busyWriters = new Set<Flushable>();
  #lastEdit: Promise<void> | undefined;
  /** The last thing queued, if it is a move that has not been sent. Further moves join it. */
  #openMove: { groups: string[][]; scopeCount: number } | undefined;

  /** The first chunk waits for `announce`, unless an edit has gone before it. */
  constructor(send: (edit: StreamEdit) => Promise<void>, announce?: () => Promise<void>) {
    this.#announce = announce;
    this.#send = send;
  }

  /** Settles with the edits queued so far. Once one has failed, all that follow it fail. */
  get edited(): Promise<void> | undefined {
    return this.#lastEdit;
  }

  noteChunk(writer: Flushable): Promise<void> | undefined {
    this.#lastEdit ??= this.#announce?.();
    this.hasWritten = true;
    this.#openMove = undefined;
    this.#busyWriters.add(writer);
    return this.#lastEdit;
  }

  noteIdle(writer: Flushable): void {
    this.#busyWriters.delete(writer);
  }

  /** `after` is anything else that the edit should wait for. */
  edit(edit: StreamEdit, after?: Promise<void>): Promise<void> {
    // A writer reports its own failure.
    const chunksStored = Promise.allSettled(Array.from(this.#busyWriters, (writer) => writer.flush()));
    this.#busyWriters.clear();
    this.#openMove = undefined;
    this.#lastEdit = Promise.all([this.#lastEdit, chunksStored, after]).then(() => {
      if (edit.type === "move" && edit.groups === this.#openMove?.groups) this.#openMove = undefined;
      return this.#send(edit);
    });
    this.#lastEdit.catch(() => {});
    return this.#lastEdit;
  }

  move(scopes: string[]): void {
    if (!this.#openMove || this.#openMove.scopeCount + scopes.length > MAX_SCOPES_PER_MOVE) {
      const groups: string[][] = [];
      void this.edit({ type: "move", groups });
      this.#openMove = { groups, scopeCount: 0 };
    }
    this.#openMove.groups.push(scopes);
    this.#openMove.scopeCount += scopes.length;
  }
}
