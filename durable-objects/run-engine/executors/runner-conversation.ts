import { type EngineMessage, RUNNER_PROTOCOL, type RunnerMessage } from "../../../shared/runner-protocol.ts";
import type { Transaction } from "../transaction.ts";
import {
  applyJournalWrites,
  applyResults,
  changeOffer,
  dismissRunner,
  drainRunner,
  greetRunner,
  hearRunner,
  noteReceipt,
  reconcileRunner,
} from "./runners.ts";

type Transact = <T>(work: (tx: Transaction) => T) => T;

/** A runner may hold more runs than one transaction should load. */
function inTransactions(
  transact: Transact,
  work: (tx: Transaction, from?: number) => number | undefined,
): void {
  let next: number | undefined;
  do next = transact((tx) => work(tx, next));
  while (next !== undefined);
}

/** Applies one message. `welcome` is called before any work can be sent to a runner that said hello. */
export function applyRunnerMessage(
  transact: Transact,
  runnerId: string,
  message: Exclude<RunnerMessage, { type: "watch" }>,
  welcome: (message: EngineMessage) => void,
): void {
  switch (message.type) {
    case "hello":
      welcome(
        transact((tx) => ({
          type: "welcome",
          protocol: RUNNER_PROTOCOL,
          version: greetRunner(tx, message),
          environment: tx.environment,
          heartbeatIntervalMs: tx.settings.RUNNER_HEARTBEAT_INTERVAL,
          maxMetadataBytes: tx.settings.TASK_RUN_METADATA_MAXIMUM_SIZE,
        })),
      );
      return inTransactions(transact, (tx, after) => reconcileRunner(tx, message, after));
    case "results":
      return inTransactions(transact, (tx, from) => applyResults(tx, runnerId, message.results, from));
    case "journal":
      return inTransactions(transact, (tx, from) => applyJournalWrites(tx, runnerId, message.writes, from));
    case "received":
      return transact((tx) => noteReceipt(tx, runnerId, message.serial));
    case "offer":
      return transact((tx) => changeOffer(tx, runnerId, message.offer));
    case "heartbeat":
      return transact((tx) => hearRunner(tx, runnerId));
    case "drain":
      return inTransactions(transact, (tx, after) => drainRunner(tx, runnerId, after));
    case "goodbye":
      return transact((tx) => dismissRunner(tx, runnerId));
  }
}
