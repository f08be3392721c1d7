import type { VNode } from "preact";
import type { BatchSummary } from "../../../shared/batches.ts";
import { Progress, type Share } from "../../ui/progress.tsx";
import type { Look } from "../../ui/status.tsx";
import { Elapsed } from "../../ui/time.tsx";

export function isSettled({ status, counts }: BatchSummary): boolean {
  return status === "COMPLETED" || (status === "ABORTED" && counts.finished === counts.received);
}

/** The API's PENDING covers both uploading and running, so the counts say which. */
export function batchLook({ status, runCount, counts }: BatchSummary): Look {
  if (status === "ABORTED") return ["Aborted", "danger", "stopped"];
  if (status === "COMPLETED")
    return counts.failed > 0 ? ["With failures", "warning", "alert"] : ["Completed", "success", "succeeded"];
  if (counts.received < runCount) return ["Uploading", "neutral", "clock"];
  return [counts.processed < runCount ? "Enqueuing" : "Running", "active", "spinner"];
}

/** An aborted batch has no moment of finishing. */
export function batchDuration({ status, createdAt, finishedAt }: BatchSummary): VNode | null {
  return status === "ABORTED" ? null : <Elapsed from={createdAt} to={finishedAt} />;
}

export function sharesOf({ counts }: BatchSummary): Share[] {
  return [
    { label: "Completed", tone: "accent", count: counts.finished - counts.failed },
    { label: "Failed or canceled", tone: "danger", count: counts.failed },
    { label: "Queued or executing", tone: "accent", pale: true, count: counts.processed - counts.finished },
  ];
}

export function BatchProgress({ batch, large }: { batch: BatchSummary; large?: boolean }): VNode {
  return <Progress label="Runs finished" total={batch.runCount} shares={sharesOf(batch)} large={large} />;
}
