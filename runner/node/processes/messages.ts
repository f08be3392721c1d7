/** What a supervisor and its child processes say to each other. Messages travel in batches. */
import type { Isolation } from "../../../sdk/tasks/isolation.ts";
import type { JournalWrite, StoredWrite } from "../../../shared/journal.ts";
import type { LogLine } from "../../../shared/log-line.ts";
import type { AttemptResult, RunStart } from "../../../shared/runner-protocol.ts";
import type { BuildManifest } from "../../../shared/tasks.ts";
import type { Assignment } from "../../core/execution.ts";
import type { LoadableVersion } from "../bundling/loadable-version.ts";

export interface LoadRequest {
  version: LoadableVersion;
  /** The command's flag. */
  isolation?: Isolation;
  quiet?: boolean;
}

/** What a supervisor needs to know of a version, which only its code can tell. */
export interface VersionOutline {
  manifest: BuildManifest;
  /** The ids of the tasks whose runs each have a process to themselves. */
  isolatedTasks: string[];
  maxRunsPerProcess: number;
  warnings: string[];
}

/** `key` names an attempt within one supervisor. */
export type ToTaskProcess =
  | ({ type: "load" } & LoadRequest)
  /** Holds for the starts that follow. */
  | { type: "context"; context: Omit<Assignment, "start"> }
  /** A process that reads this after `notAfter` ignores it, since the run may have gone elsewhere by then. */
  | { type: "start"; key: number; start: RunStart; isAlone: boolean; notAfter: number }
  | { type: "resume" | "cancel" | "abandon"; key: number }
  | { type: "stored"; key: number; answer: StoredWrite }
  | { type: "exit" };

export type FromTaskProcess =
  | { type: "loaded"; outline: VersionOutline; rssBytes: number }
  | { type: "unloadable"; message: string }
  /** Shows that its event loop is turning. */
  | { type: "pulse"; rssBytes: number }
  /** Sent before any code of these attempts runs. */
  | { type: "began"; keys: number[] }
  | { type: "waiting"; key: number; isWaiting: boolean }
  | { type: "write"; key: number; write: JournalWrite }
  | { type: "log"; key: number; line: LogLine }
  /** `isClean`: the attempt was alone, and left nothing behind that could reach another. */
  | { type: "result"; key: number; result: AttemptResult; isClean?: boolean }
  | { type: "abandoned"; key: number };

/** Large, since results that reach the supervisor apart reach the engine apart, in a transaction each. */
const MAX_BATCH_MESSAGES = 1000;

/** Gathers messages until `defer` calls back, since a write for each would cost more than a no-op run does. */
export class Batcher<Message> {
  readonly #write: (batch: Message[]) => void;
  readonly #defer: (flush: () => void) => void;
  #batch: Message[] = [];

  constructor(write: (batch: Message[]) => void, defer: (flush: () => void) => void) {
    this.#write = write;
    this.#defer = defer;
  }

  add(message: Message): void {
    const length = this.#batch.push(message);
    if (length === 1) this.#defer(() => this.flush());
    if (length === MAX_BATCH_MESSAGES) this.flush();
  }

  flush(): void {
    const batch = this.#batch;
    this.#batch = [];
    if (batch.length > 0) this.#write(batch);
  }
}
