import type { VNode } from "preact";
import type { ListedRun, RunSummary } from "../../../shared/api-objects.ts";
import type { PublicRunStatus } from "../../../shared/run.ts";
import type { Wire } from "../../lib/http.ts";
import { useScope } from "../../lib/scope.ts";
import { Id } from "../../ui/id-link.tsx";
import { type Look, Status, tagList } from "../../ui/status.tsx";
import { type Column, Table } from "../../ui/table.tsx";
import { Ago, Elapsed } from "../../ui/time.tsx";
import { type Selection, selectionColumn } from "../bulk/selection.tsx";

export type RunRow = Wire<RunSummary> & Pick<ListedRun, "error">;

export const RUN_LOOKS: Record<PublicRunStatus, Look> = {
  DELAYED: ["Delayed", "neutral", "clock"],
  PENDING_VERSION: ["Needs runner", "warning", "queued"],
  QUEUED: ["Queued", "neutral", "queued"],
  DEQUEUED: ["Starting", "active", "spinner"],
  EXECUTING: ["Executing", "active", "spinner"],
  WAITING: ["Waiting", "violet", "waiting"],
  COMPLETED: ["Completed", "success", "succeeded"],
  CANCELED: ["Canceled", "neutral", "stopped"],
  FAILED: ["Failed", "danger", "failed"],
  CRASHED: ["Crashed", "danger", "failed"],
  SYSTEM_FAILURE: ["System failure", "danger", "failed"],
  TIMED_OUT: ["Timed out", "danger", "clock"],
  EXPIRED: ["Expired", "warning", "clock"],
};

export function RunTable({
  label,
  runs,
  selection,
}: {
  label: string;
  runs: RunRow[];
  selection?: Selection;
}): VNode {
  const { href } = useScope();
  const columns: Column<RunRow>[] = [
    {
      title: "Task",
      cell: ({ taskIdentifier, error }) => (
        <>
          {taskIdentifier}
          {error && (
            <span class="row-note truncate" title={error.message}>
              {error.name}: {error.message}
            </span>
          )}
        </>
      ),
    },
    { title: "Status", width: 136, cell: (run) => <Status look={RUN_LOOKS[run.status]} /> },
    {
      title: "Run",
      width: 140,
      from: "medium",
      cell: (run) => (
        <span class="faint">
          <Id id={run.id} />
        </span>
      ),
    },
    {
      title: "Tags",
      width: 200,
      from: "wide",
      cell: (run) => tagList(run.tags, (tag) => href(["runs"], { tag })),
    },
    {
      title: "Duration",
      width: 90,
      numeric: true,
      from: "medium",
      cell: (run) => run.startedAt && <Elapsed from={run.startedAt} to={run.finishedAt} />,
    },
    { title: "Created", width: 92, numeric: true, cell: (run) => <Ago at={run.createdAt} /> },
  ];
  return (
    <Table
      label={label}
      columns={selection ? [selectionColumn(selection, runs), ...columns] : columns}
      rows={runs}
      keyOf={(run) => run.id}
      hrefOf={(run) => href(["runs", run.id])}
    />
  );
}
