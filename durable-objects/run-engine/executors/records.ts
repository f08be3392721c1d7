import type { Offer } from "../../../shared/runner-protocol.ts";
import type { Collection } from "../store/documents.ts";
import type { Transaction } from "../transaction.ts";

export interface Runner {
  id: string;
  name: string;
  version: string;
  /** 0 while it drains. */
  concurrency: number;
  isConnected: boolean;
  /** Absent for a 0.1.0 runner. */
  keepsJournal?: boolean;
  sendsReceipts?: boolean;
  offer?: Offer;
  isDeployed?: boolean;
  /** It left runs unbegun, as a suspended process does, and is sent no more until it is heard from. */
  isUnresponsive?: boolean;
  connectedAt: number;
  /**
   * Heartbeat intervals that have passed in silence; absent while nothing is expected of it. Counting
   * these, rather than time, keeps the engine's own downtime from being held against a runner.
   */
  misses?: number;
}

/** A tenant's Worker, which connects as a runner when it is woken. */
export interface Endpoint {
  /** Its URL. */
  id: string;
  secret: string;
  version: string;
  /** Rounds of wake-ups since a runner last connected, and when this round counts as unanswered. */
  wakeUps: number;
  quietUntil: number;
  /** This round's wake-ups whose runners have yet to connect. */
  awaited?: number;
  /** The concurrency of its latest runner. */
  slots?: number;
}

export const RUNNERS: Collection<Runner> = { table: "runners" };
export const ENDPOINTS: Collection<Endpoint> = { table: "endpoints" };

export const RUNNER_TIMER = "runner";

export function watchRunner(tx: Transaction, runner: Runner): void {
  if (runner.misses !== undefined) return;
  // One miss that is already excused, so that a healthy runner's first check writes nothing.
  runner.misses = runner.isConnected ? 1 : 0;
  if (runner.isConnected) tx.receipts.heard.add(runner.id);
  tx.documents(RUNNERS).save(runner);
  tx.timers.set(RUNNER_TIMER, runner.id, tx.now + tx.settings.RUNNER_HEARTBEAT_INTERVAL);
}
