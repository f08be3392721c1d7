/**
 * What a `SubscriptionHub` and the engine say over their socket. The engine sends in the commit that made a
 * change, so whatever answers a later message, or a ping, arrives after that change.
 */
import type { Run } from "../../../shared/run.ts";

export const HUB_TAG = "hub";

export const BULKY_FIELDS = ["payload", "output", "metadata", "error"] as const;
export type BulkyField = (typeof BULKY_FIELDS)[number];

/** Some runs, and the fields of theirs that nobody asked for. */
export type TopicSpec = (
  | { runId: string }
  | { parentId: string }
  | { batchId: string }
  | { tags: string[] }
) & {
  omitted: readonly BulkyField[];
};

/** Topics are known by a number that the hub never uses again. */
export interface HubRequest {
  watch: [topic: number, spec: TopicSpec][];
  unwatch: number[];
}

export type TopicUpdate = [topic: number, runs: Run[]];

export type HubMessage =
  /** With `revision`, every change up to it has been sent. `isAnswer` ends the answer to a request. */
  | { updates: TopicUpdate[]; revision?: number; isAnswer?: boolean }
  /** The engine has come out of hibernation, and watches nothing. */
  | { hasForgotten: true };

export function omitFields(run: Run, omitted: readonly BulkyField[]): Run {
  const kept = { ...run };
  for (const field of omitted) {
    if (field === "payload") kept.payload = { type: run.payload.type };
    else if (field === "output") kept.output = run.output && { type: run.output.type };
    else kept[field] = undefined;
  }
  return kept;
}
