import type { Environment } from "../../shared/environment.ts";
import type { BuildManifest } from "../../shared/tasks.ts";
import type { Bindings } from "../support/bindings.ts";
import type { Collection, Document } from "./store/documents.ts";
import type { EngineRun } from "./store/runs.ts";
import type { Commit, Transaction } from "./transaction.ts";

/** The object around the engine, for the parts of a subject that do I/O. */
export interface Host {
  readonly env: Bindings;
  readonly ctx: DurableObjectState;
  readonly environment: Environment;
  transact<T>(work: (tx: Transaction) => T): T;
  /** The first value that `check` gives for a later commit, or undefined once the time is up. */
  until<T>(check: (commit: Commit) => T | undefined, timeoutMs: number): Promise<T | undefined>;
  /** Resolves, with the current revision, once Postgres has every change up to it. A 503 if it cannot. */
  flushed(): Promise<number>;
}

/** Handles the hibernating WebSockets opened with `openEngineSocket` under its tag. */
export interface SocketHandler {
  tag: string;
  open?(host: Host, socket: WebSocket): void;
  message(host: Host, socket: WebSocket, message: string): void | Promise<void>;
  close?(host: Host, socket: WebSocket): void;
}

/** How one area of the engine joins in. Its operations are listed in `operations.ts`. */
export interface Subject {
  /** Collections that publish to Postgres. */
  collections?: Collection<Document>[];
  /** By the kind given to `tx.timers`. */
  timers?: Record<string, (tx: Transaction, id: string) => void>;
  /** By the kind given to `tx.jobs`. A job that throws is tried again, so it must be safe to repeat. */
  jobs?: Record<string, (host: Host, id: string) => Promise<unknown>>;
  socket?: SocketHandler;
  onRunFinished?(tx: Transaction, run: EngineRun): void;
  /** A throw refuses the build. */
  onBuildRegistered?(tx: Transaction, build: BuildManifest): void;
  /** The object has been created anew: after a restart, or out of hibernation. */
  onWake?(host: Host): void;
  afterCommit?(host: Host, commit: Commit): void;
}
