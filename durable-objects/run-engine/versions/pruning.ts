import { archiveKey } from "../../../database/archive-store.ts";
import { MAX_DEPLOYMENTS_KEPT, UNCLAIMED_ARCHIVE_MS } from "../../../shared/limits.ts";
import { RUNNERS } from "../executors/records.ts";
import type { Host } from "../feature.ts";
import { forgetBuild } from "../queues/builds.ts";
import type { Transaction } from "../transaction.ts";
import { currentDeployments, DEPLOYMENTS, hasPinnedRuns, previousOf } from "./records.ts";

/** Its id is the archive's hash. */
export const DELETE_ARCHIVE_EFFECT = "delete-archive";

/** An archive is about to be uploaded. It is deleted unless a version is made of it in time. */
export function expectArchive(tx: Transaction, { archiveHash }: { archiveHash: string }): void {
  tx.effects.add(DELETE_ARCHIVE_EFFECT, archiveHash, tx.now + UNCLAIMED_ARCHIVE_MS);
}

export function claimArchive(tx: Transaction, archiveHash: string): void {
  tx.effects.remove(DELETE_ARCHIVE_EFFECT, archiveHash);
}

/** An effect that is already due later is for an upload, which may be about to claim the archive again. */
export function discardArchive(tx: Transaction, archiveHash: string): void {
  if (!tx.effects.has(DELETE_ARCHIVE_EFFECT, archiveHash)) tx.effects.add(DELETE_ARCHIVE_EFFECT, archiveHash);
}

export async function deleteUnusedArchive(host: Host, archiveHash: string): Promise<void> {
  const isUsed = host.transact((tx) =>
    tx
      .documents(DEPLOYMENTS)
      .all()
      .some((it) => it.archiveHash === archiveHash),
  );
  if (!isUsed) await host.env.STORAGE.delete(archiveKey(host.environment.id, archiveHash));
}

/** Forgets the versions, beyond the newest, that nothing needs. */
export function pruneDeployments(tx: Transaction): void {
  const deployments = tx.documents(DEPLOYMENTS);
  const old = deployments
    .all()
    .sort((a, b) => b.deployedAt - a.deployedAt)
    .slice(MAX_DEPLOYMENTS_KEPT);
  if (old.length === 0) return;
  const inUse = new Set([
    ...currentDeployments(tx).flatMap((it) => [it.id, previousOf(tx, it)?.id]),
    ...tx
      .documents(RUNNERS)
      .all()
      .map((runner) => runner.version),
  ]);
  for (const { id, need, archiveHash } of old) {
    if (need || inUse.has(id) || hasPinnedRuns(tx, id)) continue;
    deployments.delete(id);
    forgetBuild(tx, id);
    discardArchive(tx, archiveHash);
  }
}
