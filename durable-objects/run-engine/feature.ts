import type { Environment } from "../../shared/environment.ts";
import type { StreamLogBinding } from "../stream-log/client.ts";
import type { StorageBindings } from "../support/bindings.ts";
import type { Collection, Document } from "./store/documents.ts";
import type { Commit, Listener, Transaction } from "./transaction.ts";

export type EngineEnv = StorageBindings & StreamLogBinding;

/** The object around the engine, for the parts of a feature that do I/O. */
export interface Host {
  readonly env: EngineEnv;
  readonly ctx: DurableObjectState;
  readonly environment: Environment;
  transact<T>(work: (tx: Transaction) => T): T;
  /** The first value that `check` gives for a later commit, or undefined once the time is up. */
  until<T>(check: (commit: Commit) => T | undefined, timeoutMs: number): Promise<T | undefined>;
  /** Resolves, with the current revision, once Postgres has every change up to it. A 503 if it cannot. */
  flushed(): Promise<number>;
  /** A 429 if the object is too full for new work. */
  requireRoom(): void;
}

/** Handles the hibernating WebSockets opened with `openEngineSocket` under its tag. */
export interface SocketHandler {
  tag: string;
  open?(host: Host, socket: WebSocket): void;
  message(host: Host, socket: WebSocket, message: string): void | Promise<void>;
  close?(host: Host, socket: WebSocket): void;
}

/** One area of the engine, such as schedules or sessions, with the handlers that it registers. Its operations are listed in `operations.ts`. */
export interface Feature extends Listener {
  /** Collections that publish to Postgres. */
  collections?: Collection<Document>[];
  /** By the kind given to `tx.timers`. */
  timers?: Record<string, (tx: Transaction, id: string) => void>;
  /** By the kind given to `tx.effects`. An effect that throws is tried again, so it must be safe to repeat. */
  effects?: Record<string, (host: Host, id: string) => Promise<unknown>>;
  socket?: SocketHandler;
  /** The object has been created anew: after a restart, or out of hibernation. */
  onWake?(host: Host): void;
  afterCommit?(host: Host, commit: Commit): void;
}
