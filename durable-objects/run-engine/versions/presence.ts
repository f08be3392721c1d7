/** What follows, for a version, when runners come, leave, or cannot start it. */
import { Failure } from "../../../shared/failure.ts";
import { VERSION_GRACE_MS, VERSION_START_TIMEOUT_MS } from "../../../shared/limits.ts";
import type { BuildManifest } from "../../../shared/tasks.ts";
import { ENDPOINTS } from "../executors/records.ts";
import { activateBuild, findBuild, findVersion, registerBuild, sharesTask } from "../queues/builds.ts";
import { DISPATCH_TIMER } from "../queues/dispatch.ts";
import { readEngineValue, writeEngineValue } from "../store/values.ts";
import type { Transaction } from "../transaction.ts";
import { settleCurrent } from "./deployments.ts";
import { pruneDeployments } from "./pruning.ts";
import {
  announceVersions,
  currentDeployments,
  DEPLOYMENTS,
  type Deployment,
  VERSION_START_TIMER,
} from "./records.ts";
import { VersionRouter } from "./router.ts";
import { runsOfGroup } from "./unserved.ts";

/** Its id is the version. */
export const VERSION_LEFT_TIMER = "version-left";

function hasEndpoint(tx: Transaction, version: string): boolean {
  return tx
    .documents(ENDPOINTS)
    .all()
    .some((endpoint) => endpoint.version === version);
}

function stopWanting(tx: Transaction, deployment: Deployment): void {
  tx.timers.clear(VERSION_START_TIMER, deployment.id);
  tx.documents(DEPLOYMENTS).save(Object.assign(deployment, { need: undefined }));
}

/** The version of a runner that has said hello. Only a plain runner that has just started makes its own current. */
export function admitVersion(
  tx: Transaction,
  build: BuildManifest,
  { isDeployed, isNew }: { isDeployed?: boolean; isNew: boolean },
): string {
  const known = findVersion(tx, build.contentHash);
  const deployment = tx.documents(DEPLOYMENTS).get(known ?? "");
  if (isDeployed && !deployment) throw new Failure(422, "No deployed version has this runner's content hash");
  if (deployment?.need || deployment?.failure) {
    deployment.failure = undefined;
    stopWanting(tx, deployment);
    settleCurrent(tx);
  }
  return known && (isDeployed || !isNew || hasEndpoint(tx, known)) ? known : registerBuild(tx, build);
}

/** A runner of the version stopped taking runs at that time. It may be restarting. */
export function noteLeft(tx: Transaction, version: string, at: number): void {
  tx.sql.run("UPDATE builds SET left_at = ? WHERE version = ?", at, version);
  if (!hasEndpoint(tx, version))
    tx.timers.set(VERSION_LEFT_TIMER, version, Math.max(at + VERSION_GRACE_MS, tx.now));
}

/** If the version has not come back, those that it had displaced declare their queues and schedules again. */
export function meetLeftTimer(tx: Transaction, version: string): void {
  tx.wantsDispatch = true;
  const router = new VersionRouter(tx);
  const deployed = currentDeployments(tx).map((deployment) => deployment.id);
  const onOffer = router.latestFirst([...router.onOffer(), ...deployed]).toReversed();
  const recencyOf = (it: string): number => findBuild(tx, it)?.recency ?? 0;
  const first = onOffer.findIndex(
    (it) => recencyOf(it) < recencyOf(version) && !hasEndpoint(tx, it) && sharesTask(tx, it, version),
  );
  // The later ones too, so that they stay the later ones.
  if (!onOffer.includes(version) && first >= 0) for (const it of onOffer.slice(first)) activateBuild(tx, it);
  pruneDeployments(tx);
}

function noteFailure(tx: Transaction, version: string, message: string): void {
  const deployment = tx.documents(DEPLOYMENTS).get(version);
  if (!deployment || new VersionRouter(tx).hasRunner(version)) return;
  const since = deployment.failure?.since ?? tx.now;
  deployment.failure = { message, since, at: tx.now };
  stopWanting(tx, deployment);
  // Runs that no other version can take are given up then.
  tx.timers.set(DISPATCH_TIMER, version, Math.max(since + VERSION_START_TIMEOUT_MS, tx.now));
  settleCurrent(tx);
}

/** Says whether any `--deployed` runner is connected. */
export function setWatched(tx: Transaction, isWatched: boolean): void {
  if (isWatched === (readEngineValue(tx.sql, "unwatchedSince") === null)) return;
  writeEngineValue(tx.sql, "unwatchedSince", isWatched ? null : tx.now);
  if (!isWatched) return tx.timers.set(DISPATCH_TIMER, "unwatched", tx.now + VERSION_GRACE_MS);
  // Dispatch asks again for those that still have work, and their time to start begins now.
  for (const deployment of tx.documents(DEPLOYMENTS).all()) if (deployment.need) stopWanting(tx, deployment);
  tx.wantsDispatch = true;
}

export function hearWatcher(tx: Transaction, failures: { version: string; error: string }[]): void {
  setWatched(tx, true);
  for (const { version, error } of failures) noteFailure(tx, version, error);
}

export function meetStartTimer(tx: Transaction, version: string): void {
  const deployment = tx.documents(DEPLOYMENTS).get(version);
  if (!deployment) return;
  const router = new VersionRouter(tx);
  const hasWork = tx.lanes
    .readyGroups()
    .some((group) => router.targetOf(group) === version && runsOfGroup(tx, group, 1).length > 0);
  if (!hasWork) {
    stopWanting(tx, deployment);
    announceVersions(tx);
  } else if (readEngineValue(tx.sql, "unwatchedSince") === null) {
    noteFailure(tx, version, `No runner started it within ${VERSION_START_TIMEOUT_MS / 60_000} minutes`);
  } else {
    tx.documents(DEPLOYMENTS).save(Object.assign(deployment, { need: "overdue" }));
    tx.wantsDispatch = true;
  }
}
