import type { Subject } from "../subject.ts";
import { abandonTurn, announceClose, purgeSession } from "./jobs.ts";
import {
  ANNOUNCE_CLOSE_JOB,
  closeSession,
  continueSession,
  createSession,
  getSession,
  identifySession,
  PURGE_JOB,
  updateSession,
} from "./manage.ts";
import { SESSIONS } from "./records.ts";
import { ABANDON_TURN_JOB, continueIfOwedAnswer } from "./session-runs.ts";
import { claimSession, commitSnapshot, DELETE_SNAPSHOT_JOB, getSnapshotKey } from "./snapshots.ts";
import { admitSessionAppend, admitSessionWriter, noteSessionInput, noteSessionTurn } from "./turns.ts";

export { SESSION_TABLES } from "./records.ts";

export const sessionOperations = {
  createSession,
  getSession,
  identifySession,
  updateSession,
  closeSession,
  continueSession,
  admitSessionAppend,
  admitSessionWriter,
  noteSessionInput,
  noteSessionTurn,
  claimSession,
  getSnapshotKey,
  commitSnapshot,
};

export const sessionCalls = {};

export const sessionSubject: Subject = {
  collections: [SESSIONS],
  jobs: {
    [ABANDON_TURN_JOB]: abandonTurn,
    [ANNOUNCE_CLOSE_JOB]: announceClose,
    [PURGE_JOB]: purgeSession,
    [DELETE_SNAPSHOT_JOB]: (host, key) => host.env.STORAGE.delete(key),
  },
  onRunFinished: continueIfOwedAnswer,
};
