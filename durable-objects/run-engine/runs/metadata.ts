import { Failure, tooLarge } from "../../../shared/failure.ts";
import type { StoredWrite } from "../../../shared/journal.ts";
import { MAX_METADATA_DEPTH, METADATA_REQUEST_KEY_TTL_MS } from "../../../shared/limits.ts";
import {
  applyMetadataOperations,
  type Metadata,
  type MetadataOperation,
  type MetadataUpdate,
} from "../../../shared/metadata.ts";
import { isWithinDepth } from "../../../shared/schemas.ts";
import { utf8Length } from "../../../shared/text.ts";
import type { RequestIdentity } from "../../../shared/trigger.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { requireUnreplaced } from "./fence.ts";
import { once } from "./once.ts";

export function checkMetadata(tx: Transaction, metadata: Metadata): void {
  if (!isWithinDepth(metadata, MAX_METADATA_DEPTH)) {
    throw new Failure(400, `Metadata must not nest deeper than ${MAX_METADATA_DEPTH} levels`);
  }
  const size = utf8Length(JSON.stringify(metadata));
  const limit = tx.settings.TASK_RUN_METADATA_MAXIMUM_SIZE;
  if (size > limit) throw tooLarge("The run's metadata", limit, size);
}

/** Changes the run, its parent and its root together, or fails without changing any of them. */
export function applyMetadataUpdate(tx: Transaction, run: EngineRun, update: MetadataUpdate): void {
  const drafts = new Map<EngineRun, Metadata>();
  const apply = (id: string | undefined, operations: MetadataOperation[] | undefined): void => {
    // An ancestor that has left the object finished too long ago to change.
    const target = operations?.length ? tx.runs.find(id ?? run.id) : undefined;
    if (!target || !operations) return;
    const draft = drafts.get(target) ?? structuredClone(target.metadata ?? {});
    drafts.set(target, applyMetadataOperations(draft, operations));
  };
  apply(run.id, update.operations ?? (update.metadata && [{ type: "update", value: update.metadata }]));
  apply(run.parentId, update.parentOperations);
  apply(run.rootId, update.rootOperations);

  for (const draft of drafts.values()) checkMetadata(tx, draft);
  for (const [target, draft] of drafts) {
    target.metadata = draft;
    tx.runs.save(target);
  }
}

/** For changes that came with a result or a step, which must be kept even if they are over the limit. */
export function applyCarriedMetadata(
  tx: Transaction,
  run: EngineRun,
  update: MetadataUpdate,
): StoredWrite["refusal"] {
  try {
    applyMetadataUpdate(tx, run, update);
    return undefined;
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    const { status, message, details } = error;
    return { status, message, body: { code: details.code, ...details.body } };
  }
}

export function updateMetadata(
  tx: Transaction,
  { runId, update, identity }: { runId: string; update: MetadataUpdate; identity?: RequestIdentity },
): Metadata {
  const run = tx.runs.require(runId);
  const apply = (): true => {
    if (identity?.attempt) requireUnreplaced(tx, identity.attempt);
    applyMetadataUpdate(tx, run, update);
    return true;
  };
  once(tx, `metadata/${runId}`, { requestKey: identity?.requestKey }, apply, METADATA_REQUEST_KEY_TTL_MS);
  return run.metadata ?? {};
}
