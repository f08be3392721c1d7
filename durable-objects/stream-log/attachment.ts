import type { AttemptRef } from "../../shared/runner-protocol.ts";
import { streamRef } from "../../shared/withdrawal.ts";
import { type EngineBinding, engineFor } from "../run-engine/client.ts";
import type { Fences } from "./fences.ts";
import type { StreamStore } from "./store.ts";
import type { StreamAddress, UploadStart } from "./types.ts";

/** What a call is about to do with a stream. */
export interface Use {
  role: "reader" | "writer";
  writer?: AttemptRef;
  /** Some of its chunks are to be withdrawn when their code runs again. */
  replaces?: boolean;
}

export function writing({ writer, marks }: Pick<UploadStart, "writer" | "marks">): Use {
  return { role: "writer", writer, replaces: marks?.some(([, scope]) => scope !== null) };
}

/**
 * Tells the engine of a stream, so that the engine will tell it when its run or a writing attempt ends. That
 * takes a call when it is first used, first written, and first written by each attempt: never one for each write.
 */
export class Attachment {
  readonly #env: EngineBinding;
  readonly #store: StreamStore;
  readonly #fences: Fences;
  /** By their input, so that a crowd of first callers shares one. */
  readonly #calls = new Map<string, Promise<boolean>>();

  constructor(env: EngineBinding, store: StreamStore, fences: Fences) {
    this.#env = env;
    this.#store = store;
    this.#fences = fences;
  }

  get isUnderWay(): boolean {
    return this.#calls.size > 0;
  }

  /** Undefined if the engine knows all that it needs to. Otherwise resolves to whether the run has finished. */
  attach(address: StreamAddress, { role, writer, replaces = false }: Use): Promise<boolean> | undefined {
    const { environment, name, runId, key } = address;
    const attachedAs = role === "reader" && key !== undefined ? "reader" : "writer";
    const known = this.#store.state.attachedAs;
    const isNewUse = runId !== undefined && known !== "writer" && known !== attachedAs;
    const newWriter = writer && this.#fences.isUnknown(writer, replaces) ? writer : undefined;
    if (!isNewUse && !newWriter) return undefined;

    const replaced = replaces && runId !== undefined && key !== undefined ? streamRef(runId, key) : undefined;
    const input = {
      runId,
      name,
      key: role === "writer" ? key : undefined,
      writer: newWriter && { ...newWriter, replaced },
    };
    const id = JSON.stringify(input);
    const call =
      this.#calls.get(id) ??
      engineFor(this.#env, environment)
        .attachStream(input)
        .then(({ finished, lowestAttempt = 0 }) => {
          if (isNewUse && this.#store.state.attachedAs !== "writer") this.#store.update({ attachedAs });
          if (newWriter) this.#fences.attach(newWriter, replaces, lowestAttempt);
          return finished;
        })
        .finally(() => this.#calls.delete(id));
    this.#calls.set(id, call);
    return call;
  }
}
