import type { Subject } from "../subject.ts";
import { acknowledgeCliSnapshot, dequeueCliRun, readCliSnapshot } from "./operations.ts";
import { cliSocket, tellCliSockets } from "./sockets.ts";

export const officialCliOperations = { dequeueCliRun, readCliSnapshot, acknowledgeCliSnapshot };

export const officialCliSubject: Subject = { socket: cliSocket, afterCommit: tellCliSockets };
