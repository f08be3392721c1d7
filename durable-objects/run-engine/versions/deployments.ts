/**
 * Each project's promoted versions are a stack. A promotion puts one on top, a rollback takes it off, and the
 * highest that has not failed to start is current.
 */
import { Failure, notFound } from "../../../shared/failure.ts";
import type { BuildManifest } from "../../../shared/tasks.ts";
import type { DeployedVersion } from "../../../shared/versions.ts";
import { RUNNERS } from "../executors/records.ts";
import {
  activateBuild,
  findVersion,
  routeWaitingRunsSoon,
  sharesTask,
  storeBuild,
  taskIdsOf,
} from "../queues/builds.ts";
import { declareLimits } from "../queues/limits.ts";
import { readEngineValue, writeEngineValue } from "../store/values.ts";
import type { Transaction } from "../transaction.ts";
import { claimArchive, discardArchive, pruneDeployments } from "./pruning.ts";
import {
  announceVersions,
  DEPLOYMENTS,
  type Deployment,
  previousOf,
  promotedDeployments,
} from "./records.ts";

export interface NewDeployment extends Pick<Deployment, "archiveHash" | "sizeBytes" | "project"> {
  manifest: BuildManifest;
  promote: boolean;
}

/** Call after any change of a promotion or a failure. Queues, limits and schedules follow the current version. */
export function settleCurrent(tx: Transaction): void {
  const deployments = tx.documents(DEPLOYMENTS);
  const sound = promotedDeployments(tx).filter((it) => !it.failure);
  const changed = deployments
    .all()
    .filter((it) => !!it.isCurrent !== (sound.find((other) => other.lineage === it.lineage) === it));
  for (const deployment of changed)
    deployments.save(Object.assign(deployment, { isCurrent: !deployment.isCurrent }));
  for (const { id, isCurrent } of changed) if (isCurrent) activateBuild(tx, id);
  announceVersions(tx);
  tx.wantsDispatch = true;
}

function requireDeployment(tx: Transaction, version: string): Deployment {
  const deployment = tx.documents(DEPLOYMENTS).get(version);
  if (!deployment) throw notFound(`Deployed version ${version}`);
  return deployment;
}

function newestFirst(tx: Transaction): Deployment[] {
  return tx
    .documents(DEPLOYMENTS)
    .all()
    .sort((a, b) => b.deployedAt - a.deployedAt || b.id.localeCompare(a.id, "en", { numeric: true }));
}

function describe(tx: Transaction, deployment: Deployment): DeployedVersion {
  const {
    id: version,
    contentHash,
    archiveHash,
    sizeBytes,
    deployedAt,
    project,
    isCurrent = false,
  } = deployment;
  const runners = tx
    .documents(RUNNERS)
    .all()
    .filter((runner) => runner.version === version);
  const counts = tx.sql.first<{ held: number; pinned: number }>(
    `SELECT (SELECT count(*) FROM runs WHERE executor IN (SELECT value FROM json_each(?1))) AS held,
            (SELECT count(*) FROM runs WHERE state ->> 'pin' = ?2 AND executor IS NULL) AS pinned`,
    JSON.stringify(runners.map((runner) => runner.id)),
    version,
  );
  return {
    version,
    contentHash,
    archiveHash,
    sizeBytes,
    deployedAt,
    project,
    isCurrent,
    tasks: taskIdsOf(tx, version),
    runners: runners.filter((runner) => runner.isConnected).length,
    unfinishedRuns: (counts?.held ?? 0) + (counts?.pinned ?? 0),
    previous: isCurrent ? previousOf(tx, deployment)?.id : undefined,
    failure: deployment.failure?.message,
  };
}

export function listVersions(tx: Transaction): DeployedVersion[] {
  return newestFirst(tx).map((deployment) => describe(tx, deployment));
}

/** It also gives a version that would not start another try. */
export function promoteVersion(tx: Transaction, { version }: { version: string }): DeployedVersion {
  const deployment = requireDeployment(tx, version);
  const promotion = (readEngineValue(tx.sql, "lastPromotion") ?? 0) + 1;
  writeEngineValue(tx.sql, "lastPromotion", promotion);
  // Even one that is current is made so anew, which puts it ahead of a plain runner that has started since.
  Object.assign(deployment, { promotion, isCurrent: false, failure: undefined, wasRolledBack: undefined });
  tx.documents(DEPLOYMENTS).save(deployment);
  settleCurrent(tx);
  return describe(tx, deployment);
}

/** It names the version to leave, so that a repeated request does not go back twice. */
export function rollbackVersion(tx: Transaction, { version }: { version: string }): DeployedVersion {
  const deployment = requireDeployment(tx, version);
  if (!deployment.isCurrent && !deployment.wasRolledBack) {
    throw new Failure(422, `Version ${version} is not current, so it cannot be rolled back`);
  }
  const previous = previousOf(tx, deployment);
  if (!previous) throw new Failure(422, `No version that starts was current before ${version}`);
  tx.documents(DEPLOYMENTS).save(Object.assign(deployment, { promotion: undefined, wasRolledBack: true }));
  settleCurrent(tx);
  return describe(tx, previous);
}

function lineageOf(tx: Transaction, version: string, project: string | undefined): string {
  const others = newestFirst(tx);
  const sibling =
    others.find((it) => project !== undefined && it.project === project) ??
    others.find((it) => (!project || !it.project) && sharesTask(tx, it.id, version));
  return sibling?.lineage ?? version;
}

export function deployVersion(
  tx: Transaction,
  { manifest, promote, project, ...archive }: NewDeployment,
): DeployedVersion {
  const { contentHash } = manifest;
  let deployment = tx.documents(DEPLOYMENTS).get(findVersion(tx, contentHash) ?? "");
  if (!deployment) {
    const id = storeBuild(tx, manifest);
    deployment = {
      id,
      contentHash,
      ...archive,
      project,
      deployedAt: tx.now,
      lineage: lineageOf(tx, id, project),
    };
    // A run can be locked to it before it is promoted, and needs its queue to exist.
    declareLimits(tx, manifest, { keepsKnown: true });
    routeWaitingRunsSoon(tx);
  } else if (deployment.failure) {
    discardArchive(tx, deployment.archiveHash);
    Object.assign(deployment, archive);
  }
  claimArchive(tx, deployment.archiveHash);
  deployment.deployedAt = tx.now;
  tx.documents(DEPLOYMENTS).save(deployment);
  if (promote) promoteVersion(tx, { version: deployment.id });
  pruneDeployments(tx);
  return describe(tx, deployment);
}
