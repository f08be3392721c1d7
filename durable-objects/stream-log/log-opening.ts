import { withDatabase } from "../../database/connect.ts";
import { selectRun } from "../../database/runs.ts";
import type { AttemptRef } from "../../shared/runner-protocol.ts";
import { type EngineBinding, engineFor, type LogCopy } from "../run-engine/client.ts";
import type { StorageBindings } from "../support/bindings.ts";
import type { StreamStore } from "./store.ts";
import type { StreamAddress } from "./types.ts";

/**
 * A log's `Attachment`. It also takes the lines that were kept with the run: when the stream is first used, and
 * again before a later attempt's first upload, which would otherwise overtake those that are still on their way.
 */
export class LogOpening {
  readonly #env: EngineBinding & StorageBindings;
  readonly #store: StreamStore;
  /** The stream has the lines of the attempts before this one. */
  #attempt = 1;
  #call: Promise<void> | undefined;

  constructor(env: EngineBinding & StorageBindings, store: StreamStore) {
    this.#env = env;
    this.#store = store;
  }

  get isUnderWay(): boolean {
    return this.#call !== undefined;
  }

  /** `take` must commit the lines before it returns, so that they are stored exactly if the opening is. */
  async open(
    { environment }: StreamAddress,
    runId: string,
    writer: AttemptRef | undefined,
    take: (copy: LogCopy) => void,
  ): Promise<void> {
    const attempt = writer?.runId === runId ? writer.attempt : 1;
    while (!this.#store.state.attachedAs || attempt > this.#attempt) {
      this.#call ??= this.#fetch(environment, runId)
        .then((copy) => {
          take(copy);
          if (!this.#store.state.attachedAs) this.#store.update({ attachedAs: "writer" });
          this.#attempt = Math.max(this.#attempt, attempt);
        })
        .finally(() => (this.#call = undefined));
      await this.#call;
    }
  }

  async #fetch(environment: StreamAddress["environment"], runId: string): Promise<LogCopy> {
    const copy = await engineFor(this.#env, environment).openLog({ runId });
    if (copy) return copy;
    const { connectionString } = this.#env.HYPERDRIVE;
    const run = await withDatabase(connectionString, (sql) => selectRun(sql, environment.id, runId));
    return { log: run?.log, isClosed: true };
  }
}
