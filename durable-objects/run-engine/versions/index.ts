import type { Feature } from "../feature.ts";
import { deployVersion, listVersions, promoteVersion, rollbackVersion } from "./deployments.ts";
import { meetLeftTimer, meetStartTimer, VERSION_LEFT_TIMER } from "./presence.ts";
import { DELETE_ARCHIVE_EFFECT, deleteUnusedArchive, expectArchive } from "./pruning.ts";
import { VERSION_START_TIMER } from "./records.ts";
import { failStrandedRuns, STRANDED_TIMER } from "./unserved.ts";

export const versionOperations = {
  expectArchive,
  deployVersion,
  listVersions,
  promoteVersion,
  rollbackVersion,
};

export const versionFeature: Feature = {
  timers: {
    [STRANDED_TIMER]: failStrandedRuns,
    [VERSION_LEFT_TIMER]: meetLeftTimer,
    [VERSION_START_TIMER]: meetStartTimer,
  },
  effects: { [DELETE_ARCHIVE_EFFECT]: deleteUnusedArchive },
};
