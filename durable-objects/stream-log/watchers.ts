import { DO_NOT_RETRY, Failure } from "../../shared/failure.ts";
import { MAX_STREAM_WATCHERS } from "../../shared/limits.ts";
import { JSON_TYPE, jsonPacket, type Packet, TEXT_TYPE } from "../../shared/packets.ts";
import { isJson, openEnvelope, type StreamRecord } from "../../shared/stream-record.ts";
import type { Sql } from "../support/sql.ts";
import { firstDataRecord } from "./queries.ts";
import type { StreamStore } from "./store.ts";
import type { Watch } from "./types.ts";

export interface Delivery {
  tokenId: string;
  output: Packet;
}

/** Input streams and sessions hold each value as a string of JSON, which is handed on as it is. */
function outputOf(record: StreamRecord): Packet {
  const { data } = openEnvelope(record.body);
  if (typeof data !== "string") return jsonPacket(data);
  return { data, type: isJson(data) ? JSON_TYPE : TEXT_TYPE };
}

/** Tokens to complete with the first data record after a cursor. */
export class Watchers {
  readonly #sql: Sql;
  readonly #store: StreamStore;
  /** Kept in memory so that an append with nobody waiting runs no query. */
  #earliestAfterSeq = Infinity;

  constructor(sql: Sql, store: StreamStore) {
    this.#sql = sql;
    this.#store = store;
    this.#refresh();
  }

  get isEmpty(): boolean {
    return this.#earliestAfterSeq === Infinity;
  }

  get mayBeDue(): boolean {
    return this.#earliestAfterSeq + 1 < this.#store.nextSeq;
  }

  /** Returns the cursor in force: a token that has been watched before keeps its first one. */
  add({ tokenId, afterSeq = -1, expiresAt }: Watch, now: number): number {
    const known = this.#sql.first<{ after_seq: number }>(
      "SELECT after_seq FROM watchers WHERE token_id = ?",
      tokenId,
    );
    if (known) return known.after_seq;
    this.#sql.run(
      "DELETE FROM watchers INDEXED BY pending_watchers WHERE is_delivered = 0 AND expires_at < ?",
      now,
    );
    const pending = this.#sql.first<{ count: number }>(
      "SELECT count(*) AS count FROM watchers WHERE is_delivered = 0",
    );
    if ((pending?.count ?? 0) >= MAX_STREAM_WATCHERS) {
      throw new Failure(422, `At most ${MAX_STREAM_WATCHERS} waits may be open on one stream`, {
        headers: DO_NOT_RETRY,
      });
    }
    this.#sql.run("INSERT INTO watchers VALUES (?, ?, ?, 0)", tokenId, afterSeq, expiresAt ?? null);
    this.#refresh();
    return afterSeq;
  }

  nextDelivery(): Delivery | undefined {
    const watcher = this.#earliest();
    // If the earliest cursor has no record after it, no later one has.
    const record = watcher && firstDataRecord(this.#store, watcher.after_seq + 1);
    return record && { tokenId: watcher.token_id, output: outputOf(record) };
  }

  markDelivered(tokenId: string): void {
    this.#sql.run("UPDATE watchers SET is_delivered = 1 WHERE token_id = ?", tokenId);
    this.#refresh();
  }

  #earliest(): { token_id: string; after_seq: number } | undefined {
    return this.#sql.first(
      "SELECT token_id, after_seq FROM watchers WHERE is_delivered = 0 ORDER BY after_seq LIMIT 1",
    );
  }

  #refresh(): void {
    this.#earliestAfterSeq = this.#earliest()?.after_seq ?? Infinity;
  }
}
