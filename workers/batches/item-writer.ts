import { offloadPacket } from "../../database/packet-store.ts";
import {
  type BatchQueueClient,
  batchQueueFor,
  type UploadedItems,
} from "../../durable-objects/batch-queue/client.ts";
import type { Batch, StoredItem } from "../../shared/batches.ts";
import type { Environment } from "../../shared/environment.ts";
import {
  MAX_BUFFERED_CHARACTERS,
  MAX_BUFFERED_ITEMS,
  MAX_BUFFERED_MS,
  MAX_PUTS_IN_FLIGHT,
  MAX_STORED_ITEM_BYTES,
} from "../../shared/limits.ts";
import { exceedsBytes } from "../../shared/text.ts";
import type { Bindings } from "../bindings.ts";
import { hasLargePayload, type IndexedItem } from "./items.ts";

export interface WriteTotals {
  batch: Batch;
  accepted: number;
  deduplicated: number;
}

/** Sends items to their queue in groups, filling the next group while one is being stored. */
export class ItemWriter {
  readonly #env: Bindings;
  readonly #environment: Environment;
  readonly #queue: BatchQueueClient;
  readonly #totals: WriteTotals;
  #group: Omit<UploadedItems, "batchId"> = { indexes: [], items: [] };
  #characters = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;
  /** Every group sent so far. It stays rejected once one has failed. */
  #stored: Promise<void> = Promise.resolve();
  /** Items that wait for their payload to reach R2, or for an earlier one's, so that the first copy still wins. */
  #inOrder: Promise<void> = Promise.resolve();
  readonly #waiting: { added: Promise<void>; isPut: boolean; characters: number }[] = [];

  constructor(env: Bindings, environment: Environment, batch: Batch) {
    this.#env = env;
    this.#environment = environment;
    this.#queue = batchQueueFor(env, environment);
    this.#totals = { batch, accepted: 0, deduplicated: 0 };
  }

  /** Returns a promise only when the caller must wait for it, since most items need no wait at all. */
  write({ index, item }: IndexedItem): Promise<void> | undefined {
    const isPut = hasLargePayload(item);
    if (!isPut && this.#waiting.length === 0) return this.#add(index, item);
    const ready = isPut
      ? offloadPacket(this.#env.STORAGE, this.#environment.id, item.payload).then((payload) => ({
          ...item,
          payload,
        }))
      : Promise.resolve(item);
    const added = this.#inOrder.then(async () => {
      await this.#add(index, await ready);
      this.#waiting.shift();
    });
    // The failure surfaces in a later `write`, or in `finish`.
    void Promise.allSettled([ready, added]);
    this.#inOrder = added;
    this.#waiting.push({ added, isPut, characters: isPut ? 0 : JSON.stringify(item).length });
    return this.#makeRoom();
  }

  async #makeRoom(): Promise<void> {
    const waiting = this.#waiting;
    while (
      waiting.length >= MAX_BUFFERED_ITEMS ||
      waiting.filter(({ isPut }) => isPut).length >= MAX_PUTS_IN_FLIGHT ||
      waiting.reduce((sum, { characters }) => sum + characters, 0) >= MAX_BUFFERED_CHARACTERS
    ) {
      await waiting[0]?.added;
    }
  }

  /** Resolves once every item written is durable. */
  async finish(): Promise<WriteTotals> {
    try {
      await this.#inOrder;
    } finally {
      // The items before a put that failed are kept.
      this.#send();
      await this.#stored;
    }
    return this.#totals;
  }

  #add(index: number, item: StoredItem): Promise<void> | undefined {
    const text = storedText(item);
    this.#group.indexes.push(index);
    this.#group.items.push(text);
    this.#characters += text.length;
    if (this.#group.items.length < MAX_BUFFERED_ITEMS && this.#characters < MAX_BUFFERED_CHARACTERS) {
      // Only the first item of a group sets the timer, so a slow upload is still stored as it comes.
      this.#timer ??= setTimeout(() => this.#sendWhenIdle(), MAX_BUFFERED_MS);
      return undefined;
    }
    const earlier = this.#stored;
    this.#send();
    return earlier;
  }

  /** Groups must not pile up behind a slow queue, where nothing would hold the upload back. */
  #sendWhenIdle(): void {
    const group = this.#group;
    this.#stored.then(() => group === this.#group && this.#send()).catch(() => {});
  }

  #send(): void {
    if (this.#timer !== undefined) clearTimeout(this.#timer);
    this.#timer = undefined;
    const group = this.#group;
    if (group.items.length === 0) return;
    this.#group = { indexes: [], items: [] };
    this.#characters = 0;
    this.#stored = this.#stored.then(async () => {
      const { batch, accepted } = await this.#queue.addItems({ batchId: this.#totals.batch.id, ...group });
      this.#totals.batch = batch;
      this.#totals.accepted += accepted;
      this.#totals.deduplicated += group.items.length - accepted;
    });
    // The failure surfaces in a later `write`, or in `finish`.
    this.#stored.catch(() => {});
  }
}

function storedText(item: StoredItem): string {
  const text = JSON.stringify(item);
  if (!exceedsBytes(text, MAX_STORED_ITEM_BYTES)) return text;
  const error = { code: "PAYLOAD_TOO_LARGE", message: "The item's options are too large to store" } as const;
  return JSON.stringify({ task: item.task, error } satisfies StoredItem);
}
