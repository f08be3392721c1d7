import type { Client } from "../../sdk/core/client-options.ts";
import type { Environment } from "../../shared/environment.ts";
import type { JournalWrite, StoredWrite } from "../../shared/journal.ts";
import type { LogLine } from "../../shared/log-line.ts";
import type { AttemptResult, RunStart } from "../../shared/runner-protocol.ts";

/** Everything that an attempt needs to know. It is plain data, so it can be sent to another process. */
export interface Assignment {
  start: RunStart;
  client: Client;
  environment: Environment;
  maxMetadataBytes: number;
}

/** What the runner can tell an attempt, whether that is in this process or in its own. */
export interface Execution {
  /** Its waits may have ended. */
  resume(): void;
  /** Its journal write is durable. */
  stored(answer: StoredWrite): void;
  /** Fires the signal and the cancel hooks. A result follows. */
  cancel(): void;
  /** The attempt is no longer this runner's. No result follows; resolves once it has cleaned up. */
  abandon(): Promise<void>;
}

/** What an attempt tells the runner. */
export interface ExecutionEvents {
  onWaiting(isWaiting: boolean): void;
  onWrite(write: JournalWrite): void;
  onLog(line: LogLine): void;
  onResult(result: AttemptResult): void;
}

/** What whoever hosts the attempt may tell the runner besides. */
export interface HostEvents extends ExecutionEvents {
  /**
   * In place of a result: the attempt's code never began, or it was waiting and has been let go. The run is
   * queued again at no cost. The reason is its error only if it is returned time after time, and not as `full`.
   */
  onReturned(reason?: string, excuse?: "returned" | "full"): void;
}

export type StartExecution = (assignment: Assignment, events: HostEvents) => Execution;
