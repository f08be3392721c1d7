import type { JournalEntry, JournalWrite, StoredWrite, StreamUse } from "../../../shared/journal.ts";
import {
  MAX_ENTRIES_PER_WRITE,
  MAX_RESULT_CHARACTERS_PER_MESSAGE,
  MAX_STREAMS_PER_WRITE,
  STREAM_ANNOUNCEMENT_PATIENCE_MS,
  WRITE_GATHER_MS,
  WRITE_TICK_MS,
} from "../../../shared/limits.ts";
import type { LogLines } from "../../../shared/log-line.ts";
import type { MetadataUpdate } from "../../../shared/metadata.ts";
import type { AttemptTotals } from "../../../shared/token-usage.ts";
import { settledWithin } from "../run-clock.ts";

export type UnaddressedWrite = Omit<JournalWrite, "runId" | "attempt">;
type News = Pick<JournalWrite, "hasCaughtUp" | "activity">;

/** With `hasMore`, further changes are queued. Gives undefined if the attempt ends before the engine answers. */
export type MetadataCarrier = (
  update?: MetadataUpdate,
  hasMore?: boolean,
) => Promise<StoredWrite | undefined>;

export interface WriterHost {
  send(write: UnaddressedWrite): void;
  /** Calls back with the metadata changes not yet sent, and sends no others until that has settled. */
  withMetadata(carry: MetadataCarrier): Promise<unknown>;
  /** An entry that counts the metadata changes since the last. */
  takeMetadataCounts(serial: number): JournalEntry | undefined;
  takeTotals?(): AttemptTotals | undefined;
  unstoredLog(): LogLines | undefined;
  onLogStored(log: LogLines): void;
}

export function charactersInEntry({ record, step }: JournalEntry): number {
  return (record?.length ?? 0) + (step ? JSON.stringify(step).length : 0);
}

/** Sends an attempt's journal entries, metadata and short log, one write at a time, each with whatever has gathered meanwhile. */
export class JournalWriter {
  readonly #host: WriterHost;
  readonly #entries = new Map<string, { entry: JournalEntry; onStored: (() => void)[] }>();
  #news: News | undefined;
  #onNewsStored: (() => void) | undefined;
  #serial = 0;
  #acknowledge: ((answer?: StoredWrite) => void) | undefined;
  /** Callers of `sync`, each told whether its write was stored. */
  readonly #syncs: ((isStored: boolean) => void)[] = [];
  #timer: { dueAt: number; handle: ReturnType<typeof setTimeout> } | undefined;
  #isDue = false;
  readonly #streams: StreamUse[] = [];
  #sending: Promise<void> | undefined;
  #isClosed = false;

  constructor(host: WriterHost) {
    this.#host = host;
  }

  /** Adds to an entry of the same key that is yet to be sent. Nothing is sent before `flush`. */
  put(entry: JournalEntry, onStored?: () => void): void {
    const unsent = this.#entries.get(entry.key) ?? { entry, onStored: [] };
    unsent.entry = { ...unsent.entry, position: undefined, ...entry };
    if (onStored) unsent.onStored.push(onStored);
    // It goes to the back, so that positions are stored in order however the entries are split.
    this.#entries.delete(entry.key);
    this.#entries.set(entry.key, unsent);
  }

  tell(news: News, onStored?: () => void): void {
    this.#news = { ...this.#news, ...news };
    if (news.activity) this.#onNewsStored = onStored;
  }

  /** Resolves when everything so far is stored. */
  flush(): Promise<void> | undefined {
    if (this.#hasUnsent) this.#sending ??= this.#sendAll();
    return this.#sending;
  }

  /** Sends the metadata and log lines so far. False if the attempt ends before they are stored. */
  sync(): Promise<boolean> {
    if (this.#isClosed) return Promise.resolve(false);
    return new Promise((resolve) => {
      this.#syncs.push(resolve);
      void this.flush();
    });
  }

  /** Only saves the stream a call of its own, so it is not waited for long. */
  async announce(use: StreamUse): Promise<void> {
    if (this.#streams.length === MAX_STREAMS_PER_WRITE) return;
    this.#streams.push(use);
    await settledWithin(this.sync(), STREAM_ANNOUNCEMENT_PATIENCE_MS);
  }

  /** Sends the metadata and log lines within this time, unless another write takes them first. */
  sendWithin(delayMs: number): void {
    const now = Date.now();
    const dueAt = Math.floor((now + delayMs - WRITE_GATHER_MS) / WRITE_TICK_MS) * WRITE_TICK_MS;
    if (this.#isClosed || (this.#timer && this.#timer.dueAt <= dueAt)) return;
    this.#clearTimer();
    const handle = setTimeout(() => {
      this.#timer = undefined;
      this.#isDue = true;
      void this.flush();
    }, dueAt - now);
    this.#timer = { dueAt, handle };
  }

  acknowledge(answer: StoredWrite): void {
    if (answer.serial === this.#serial) this.#acknowledge?.(answer);
  }

  close(): void {
    this.#isClosed = true;
    this.#clearTimer();
    this.#acknowledge?.();
    for (const settle of this.#syncs.splice(0)) settle(false);
  }

  get #hasJournalNews(): boolean {
    return this.#entries.size > 0 || this.#news !== undefined;
  }

  get #hasUnsent(): boolean {
    return !this.#isClosed && (this.#hasJournalNews || this.#isDue || this.#syncs.length > 0);
  }

  #clearTimer(): void {
    clearTimeout(this.#timer?.handle);
    this.#timer = undefined;
  }

  async #sendAll(): Promise<void> {
    do await this.#host.withMetadata((metadata, hasMore) => this.#send(metadata, hasMore));
    while (this.#hasUnsent);
    this.#sending = undefined;
  }

  async #send(metadata: MetadataUpdate | undefined, hasMore = false): Promise<StoredWrite | undefined> {
    if (this.#isClosed) return undefined;
    this.#clearTimer();
    this.#isDue = hasMore;
    // Entries go with the last of the metadata, so that a step is never stored without its changes.
    if (hasMore) return this.#exchange({ serial: ++this.#serial, entries: [], metadata });
    const syncs = this.#syncs.splice(0);
    const log = this.#host.unstoredLog();
    const streams = this.#streams.length > 0 ? this.#streams.splice(0) : undefined;
    const totals = this.#host.takeTotals?.();
    if (!metadata && !log && !totals && !streams && !this.#hasJournalNews) {
      for (const settle of syncs) settle(true);
      return undefined;
    }
    const serial = ++this.#serial;
    const canWait = (syncs.length === 0 && !this.#hasJournalNews) || undefined;
    const { callbacks, ...journal } = this.#takeJournalNews(serial);
    const answer = await this.#exchange({ serial, metadata, log, totals, streams, canWait, ...journal });
    if (answer && log) this.#host.onLogStored(log);
    if (!this.#isClosed) for (const callback of callbacks) callback();
    for (const settle of syncs) settle(answer !== undefined);
    return answer;
  }

  #takeJournalNews(serial: number): News & { entries: JournalEntry[]; callbacks: (() => void)[] } {
    const callbacks: (() => void)[] = [];
    if (!this.#hasJournalNews) return { entries: [], callbacks };
    const entries = [this.#host.takeMetadataCounts(serial) ?? []].flat();
    let characters = 0;
    for (const [key, { entry, onStored }] of this.#entries) {
      if (entries.length === MAX_ENTRIES_PER_WRITE || characters > MAX_RESULT_CHARACTERS_PER_MESSAGE / 4)
        break;
      this.#entries.delete(key);
      entries.push(entry);
      callbacks.push(...onStored);
      characters += charactersInEntry(entry);
    }
    let news: News | undefined;
    if (this.#entries.size === 0) {
      if (this.#onNewsStored) callbacks.push(this.#onNewsStored);
      [news, this.#news, this.#onNewsStored] = [this.#news, undefined, undefined];
    }
    return { entries, callbacks, ...news };
  }

  #exchange(write: UnaddressedWrite): Promise<StoredWrite | undefined> {
    return new Promise((resolve) => {
      this.#acknowledge = resolve;
      this.#host.send(write);
    });
  }
}
