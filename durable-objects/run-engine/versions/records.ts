import type { WantedVersion } from "../../../shared/versions.ts";
import type { Collection } from "../store/documents.ts";
import type { Transaction } from "../transaction.ts";

/** A version that `tideway deploy` has stored. Its tasks and queues are those of the build with its id. */
export interface Deployment {
  /** The version. */
  id: string;
  contentHash: string;
  archiveHash: string;
  sizeBytes: number;
  deployedAt: number;
  project?: string;
  /** Shared by the versions of one project: the id of its first. */
  lineage: string;
  /** Rises with each promotion. Absent if it has had none, or was rolled back. */
  promotion?: number;
  /** It is the last promoted of its lineage that has not failed. */
  isCurrent?: boolean;
  wasRolledBack?: boolean;
  /** When runners first and last said that it will not start. */
  failure?: { message: string; since: number; at: number };
  /** It has work but no runner. It is `overdue` if, for a long time, no runner has been there to fetch it. */
  need?: "wanted" | "overdue";
}

export const DEPLOYMENTS: Collection<Deployment> = { table: "deployments" };

/** Its id is the version. */
export const VERSION_START_TIMER = "version-start";

export function currentDeployments(tx: Transaction): Deployment[] {
  const deployments = tx.documents(DEPLOYMENTS);
  deployments.write();
  return tx.sql
    .all<{ id: string }>("SELECT id FROM deployments WHERE record ->> 'isCurrent'")
    .flatMap(({ id }) => deployments.get(id) ?? []);
}

/** The last promoted first. */
export function promotedDeployments(tx: Transaction): Deployment[] {
  return tx
    .documents(DEPLOYMENTS)
    .all()
    .filter((it) => it.promotion !== undefined)
    .sort((a, b) => (b.promotion ?? 0) - (a.promotion ?? 0));
}

/** What a rollback of a current version would make current. */
export function previousOf(tx: Transaction, { id, lineage }: Deployment): Deployment | undefined {
  return promotedDeployments(tx).find((it) => it.lineage === lineage && it.id !== id && !it.failure);
}

/** What `--deployed` runners should serve. */
export function wantedVersions(tx: Transaction): WantedVersion[] {
  const promoted = promotedDeployments(tx);
  // One that would be current, had it started, is worth another runner's try.
  const isLastPromoted = (deployment: Deployment): boolean =>
    promoted.find((it) => it.lineage === deployment.lineage) === deployment;
  return tx
    .documents(DEPLOYMENTS)
    .all()
    .filter((it) => it.isCurrent || it.need || isLastPromoted(it))
    .map(({ id, contentHash, archiveHash, promotion, isCurrent = false }) => ({
      version: id,
      contentHash,
      archiveHash,
      promotion,
      isCurrent,
    }));
}

export function announceVersions(tx: Transaction): void {
  tx.commit.wantedVersions = wantedVersions(tx);
}

/** Whether a run that is between attempts, or has yet to start, must have this version. */
export function hasPinnedRuns(tx: Transaction, version: string): boolean {
  return tx.runs.numbers("SELECT number FROM runs WHERE state ->> 'pin' = ? LIMIT 1", version).length > 0;
}
