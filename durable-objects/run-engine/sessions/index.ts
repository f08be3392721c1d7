import type { Feature } from "../feature.ts";
import { abandonTurn, announceClose, purgeSession } from "./effects.ts";
import {
  closeSession,
  continueSession,
  createSession,
  getSession,
  identifySession,
  updateSession,
} from "./manage.ts";
import {
  ABANDON_TURN_EFFECT,
  ANNOUNCE_CLOSE_EFFECT,
  DELETE_SNAPSHOT_EFFECT,
  PURGE_EFFECT,
  SESSIONS,
} from "./records.ts";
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

export const sessionFeature: Feature = {
  collections: [SESSIONS],
  effects: {
    [ABANDON_TURN_EFFECT]: abandonTurn,
    [ANNOUNCE_CLOSE_EFFECT]: announceClose,
    [PURGE_EFFECT]: purgeSession,
    [DELETE_SNAPSHOT_EFFECT]: (host, key) => host.env.STORAGE.delete(key),
  },
  onRunFinished: followFinishedRun,
};
