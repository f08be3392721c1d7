import { type EngineBinding, engineFor } from "../run-engine/client.ts";
import { encodeFrame, type ReadGrant } from "./feed-protocol.ts";
import type { StreamAddress } from "./types.ts";

/** The tag of a socket that reads a stream which its run never wrote. */
export const NEVER_WRITTEN = "never-written";

/**
 * Serves the readers of a stream that has no storage, without making any. A token may name any key, and an
 * object that stores nothing ceases to exist when it falls idle. The first write finds the readers' sockets
 * as it would after hibernation.
 */
export class BlankStream {
  readonly #ctx: DurableObjectState;
  readonly #env: EngineBinding;
  /** Shared by a crowd, and kept if the run has finished, which is final. */
  #asking: Promise<boolean> | undefined;

  constructor(ctx: DurableObjectState, env: EngineBinding) {
    this.#ctx = ctx;
    this.#env = env;
  }

  get isBlank(): boolean {
    const { sql } = this.#ctx.storage;
    return sql.exec("SELECT 1 FROM sqlite_master WHERE name = 'schema_version'").toArray().length === 0;
  }

  /** Has the engine promise to say when the run ends, and resolves to whether it has. A 429 if it will not. */
  awaitRun({ environment, name }: StreamAddress, runId: string): Promise<boolean> {
    this.#asking ??= engineFor(this.#env, environment)
      .awaitStream({ runId, name })
      .then(
        ({ finished }) => {
          if (!finished) this.#asking = undefined;
          return finished;
        },
        (error: unknown) => {
          this.#asking = undefined;
          throw error;
        },
      );
    return this.#asking;
  }

  grant(socket: WebSocket, { id, fromSeq, endSeq = Infinity }: ReadGrant): void {
    const hasEnded = fromSeq >= endSeq || this.#ctx.getTags(socket).includes(NEVER_WRITTEN);
    const state = hasEnded ? "ended" : "live";
    socket.send(encodeFrame({ grantId: id, state, nextSeq: fromSeq, payload: new Uint8Array(0) }));
  }
}
