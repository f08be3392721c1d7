import type { Feature } from "../feature.ts";
import { acknowledgeCliSnapshot, completeCliAttempt, disconnectCli, startCliAttempt } from "./attempts.ts";
import { dequeueCliRun } from "./dequeue.ts";
import { readCliSnapshot } from "./snapshots.ts";
import { cliSocket, tellCliSockets } from "./sockets.ts";

export const officialCliOperations = {
  dequeueCliRun,
  startCliAttempt,
  readCliSnapshot,
  acknowledgeCliSnapshot,
  completeCliAttempt,
  disconnectCli,
};

export const officialCliFeature: Feature = { socket: cliSocket, afterCommit: tellCliSockets };
