import type { Subject } from "../subject.ts";
import { ABANDON_TURN_JOB, ANNOUNCE_CLOSE_JOB, DELETE_SNAPSHOT_JOB, PURGE_JOB } from "./job-kinds.ts";
import { abandonTurn, announceClose, purgeSession } from "./jobs.ts";
import {
  closeSession,
  continueSession,
  createSession,
  getSession,
  identifySession,
  updateSession,
} from "./manage.ts";
import { SESSIONS } from "./records.ts";
import { followFinishedRun } from "./session-runs.ts";
import { claimSession, commitSnapshot, getSnapshotKey } from "./snapshots.ts";
import {
  admitSessionAppend,
  admitSessionWriter,
  getOwedInput,
  noteSessionInput,
  noteSessionTurn,
} from "./turns.ts";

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
  getOwedInput,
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
  onRunFinished: followFinishedRun,
};
