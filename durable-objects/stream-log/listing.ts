import { withDatabase } from "../../database/connect.ts";
import { type CreatedStream, deleteStream, upsertStream } from "../../database/streams.ts";
import { backoffMs } from "../../shared/backoff.ts";
import { MINUTE, SECOND } from "../../shared/durations.ts";
import { secureRandom } from "../../shared/ids.ts";
import { errorFields, log } from "../../shared/log.ts";
import type { StorageBindings } from "../support/bindings.ts";
import type { StreamAddress } from "./types.ts";

const FIRST_RETRY_MS = 2 * SECOND;

/** Tells Postgres whether a standalone stream exists. Only the alarm does so, and no request waits for it. */
export class Listing {
  readonly #env: StorageBindings;
  #failures = 0;

  constructor(env: StorageBindings) {
    this.#env = env;
  }

  /** Safe to repeat. If it fails, it gives the time at which to try again. */
  async report(
    { environment }: StreamAddress,
    stream: CreatedStream,
    exists: boolean,
  ): Promise<number | undefined> {
    const change = exists ? upsertStream : deleteStream;
    try {
      await withDatabase(this.#env.HYPERDRIVE.connectionString, (sql) => change(sql, environment.id, stream));
      this.#failures = 0;
      return undefined;
    } catch (error) {
      log("warn", "stream_listing_failed", { environmentId: environment.id, ...errorFields(error) });
      return Date.now() + backoffMs(++this.#failures, FIRST_RETRY_MS, MINUTE, secureRandom);
    }
  }
}
