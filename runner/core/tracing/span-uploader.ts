import { request } from "../../../sdk/core/http.ts";
import type { ActiveRun } from "../../../sdk/core/run-context.ts";
import { messageOf } from "../../../shared/failure.ts";
import {
  MAX_SPAN_UPLOAD_BYTES,
  MAX_SPANS_PER_UPLOAD,
  MAX_UNSENT_SPAN_CHARACTERS,
  SPAN_FLUSH_INTERVAL_MS,
} from "../../../shared/limits.ts";
import type { SpanRecord } from "../../../shared/trace.ts";
import { untraced } from "./context.ts";

/** A character is at most three bytes, and the last span may pass the mark. */
const UPLOAD_CHARACTERS = MAX_SPAN_UPLOAD_BYTES / 4;

/** Sends an attempt's spans in batches. Readers fold records by id, so one that is sent twice does no harm. */
export class SpanUploader {
  readonly #run: ActiveRun;
  readonly #onLoss: (reason: string) => void;
  /** By id, so that a short span is sent once, finished. */
  readonly #unsent = new Map<string, string>();
  #characters = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #sending: Promise<void> | undefined;

  constructor(run: ActiveRun, onLoss: (reason: string) => void) {
    this.#run = run;
    this.#onLoss = onLoss;
  }

  add(record: SpanRecord): void {
    if (this.#characters > MAX_UNSENT_SPAN_CHARACTERS) return this.#onLoss("they were made too fast");
    const json = JSON.stringify(record);
    this.#characters += json.length - (this.#unsent.get(record.id)?.length ?? 0);
    this.#unsent.set(record.id, json);
    this.#timer ??= setTimeout(() => void this.flush(), SPAN_FLUSH_INTERVAL_MS);
  }

  /** It never rejects. */
  flush(): Promise<void> | undefined {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#unsent.size > 0) this.#sending ??= untraced(() => this.#sendAll());
    return this.#sending;
  }

  async #sendAll(): Promise<void> {
    while (this.#unsent.size > 0) {
      await request("POST", `/api/v1/runs/${this.#run.id}/spans`, {
        clientConfig: this.#run.client,
        headers: { "content-type": "application/json" },
        body: `{"spans":[${this.#takeBatch().join(",")}]}`,
      }).catch((error: unknown) => this.#onLoss(messageOf(error)));
    }
    this.#sending = undefined;
  }

  #takeBatch(): string[] {
    const batch: string[] = [];
    const floor = this.#characters - UPLOAD_CHARACTERS;
    for (const [id, json] of this.#unsent) {
      if (batch.length === MAX_SPANS_PER_UPLOAD || this.#characters < floor) break;
      batch.push(json);
      this.#unsent.delete(id);
      this.#characters -= json.length;
    }
    return batch;
  }
}
