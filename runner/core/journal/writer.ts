import type { JournalEntry, JournalWrite } from "../../../shared/journal.ts";
import { MAX_ENTRIES_PER_WRITE, MAX_RESULT_CHARACTERS_PER_MESSAGE } from "../../../shared/limits.ts";
import type { MetadataUpdate } from "../../../shared/metadata.ts";

export type UnaddressedWrite = Omit<JournalWrite, "runId" | "attempt">;
type News = Pick<JournalWrite, "hasCaughtUp" | "activity">;

export interface WriterHost {
  send(write: UnaddressedWrite): void;
  /** Calls back with the metadata changes not yet sent, and sends no others until that has settled. */
  withMetadata(carry: (update?: MetadataUpdate) => Promise<void>): Promise<void>;
  /** An entry that counts the metadata changes since the last. */
  takeMetadataCounts(serial: number): JournalEntry | undefined;
}

export function charactersInEntry({ record, step }: JournalEntry): number {
  return (record?.length ?? 0) + (step ? JSON.stringify(step).length : 0);
}

/** Sends an attempt's journal entries, one write at a time, each with whatever has gathered meanwhile. */
export class JournalWriter {
  readonly #host: WriterHost;
  readonly #entries = new Map<string, { entry: JournalEntry; onStored: (() => void)[] }>();
  #news: News | undefined;
  #onNewsStored: (() => void) | undefined;
  #serial = 0;
  #acknowledge: (() => void) | undefined;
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

  acknowledge(serial: number): void {
    if (serial === this.#serial) this.#acknowledge?.();
  }

  close(): void {
    this.#isClosed = true;
    this.#acknowledge?.();
  }

  get #hasUnsent(): boolean {
    return !this.#isClosed && (this.#entries.size > 0 || this.#news !== undefined);
  }

  async #sendAll(): Promise<void> {
    do await this.#host.withMetadata((metadata) => this.#send(metadata));
    while (this.#hasUnsent);
    this.#sending = undefined;
  }

  async #send(metadata: MetadataUpdate | undefined): Promise<void> {
    if (this.#isClosed) return;
    const serial = ++this.#serial;
    const entries = [this.#host.takeMetadataCounts(serial) ?? []].flat();
    const callbacks: (() => void)[] = [];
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
    await new Promise<void>((resolve) => {
      this.#acknowledge = resolve;
      this.#host.send({ serial, entries, metadata, ...news });
    });
    if (!this.#isClosed) for (const callback of callbacks) callback();
  }
}
