import type { VNode } from "preact";
import type { BulkAction } from "../../../shared/bulk-actions.ts";
import { formatCount } from "../../lib/format.ts";
import { post, type Wire } from "../../lib/http.ts";
import { useSearch } from "../../lib/router.ts";
import { path, useScope } from "../../lib/scope.ts";
import { useQuery } from "../../lib/use-query.ts";
import { ActionButton } from "../../ui/button.tsx";
import { type CursorPage, pageParameters } from "../../ui/filters.tsx";
import { IdLink } from "../../ui/id-link.tsx";
import { ListPanel } from "../../ui/list-panel.tsx";
import { Page, PendingPage } from "../../ui/page.tsx";
import { Panel } from "../../ui/panel.tsx";
import { Progress } from "../../ui/progress.tsx";
import { Empty, Freshness } from "../../ui/states.tsx";
import { type Look, Status } from "../../ui/status.tsx";
import { type Column, Table } from "../../ui/table.tsx";
import { Ago } from "../../ui/time.tsx";
import { LatestRuns } from "../runs/runs.tsx";

type Row = Wire<BulkAction>;

const LOOKS: Record<BulkAction["status"], Look> = {
  PENDING: ["Under way", "active", "spinner"],
  COMPLETED: ["Completed", "success", "succeeded"],
  ABORTED: ["Aborted", "neutral", "stopped"],
};

function titleOf({ name, type, counts: { total } }: Row): string {
  return (
    name ?? `${type === "CANCEL" ? "Cancel" : "Replay"} ${formatCount(total)} run${total === 1 ? "" : "s"}`
  );
}

function ActionProgress({ action: { counts }, large }: { action: Row; large?: boolean }): VNode {
  return (
    <Progress
      label="Runs taken"
      large={large}
      total={counts.total}
      shares={[
        { label: "Done", count: counts.success, tone: "success" },
        { label: "Failed", count: counts.failure, tone: "danger" },
      ]}
    />
  );
}

const COLUMNS: Column<Row>[] = [
  { title: "Action", cell: titleOf },
  { title: "Status", width: 124, cell: ({ status }) => <Status look={LOOKS[status]} /> },
  { title: "Progress", from: "medium", cell: (action) => <ActionProgress action={action} /> },
  {
    title: "Failed",
    width: 80,
    numeric: true,
    from: "medium",
    cell: ({ counts }) => formatCount(counts.failure),
  },
  { title: "Created", width: 92, numeric: true, cell: ({ createdAt }) => <Ago at={createdAt} /> },
];

export function BulkActionsPage(): VNode {
  const { href, route } = useScope();
  const [search] = useSearch();
  const query = useQuery<CursorPage<Row>>(route("/api/v1/bulk-actions", pageParameters(search)));
  return (
    <Page
      title="Bulk actions"
      description="Many runs, canceled or replayed at once."
      actions={<Freshness query={query} />}
    >
      <ListPanel
        noun="bulk actions"
        query={query}
        table={(rows) => (
          <Table
            label="Bulk actions"
            columns={COLUMNS}
            rows={rows}
            keyOf={({ id }) => id}
            hrefOf={({ id }) => href(["bulk", id])}
          />
        )}
        empty={
          <Empty icon="bulk" title="No bulk actions yet">
            In the list of runs, select some or set a filter, and then replay or cancel them.
          </Empty>
        }
      />
    </Page>
  );
}

const FAILURE_COLUMNS: Column<Row["failures"][number]>[] = [
  { title: "Run", width: 140, cell: ({ runId }) => <IdLink section="runs" id={runId} /> },
  { title: "Reason", cell: ({ reason }) => <span class="cell-text">{reason}</span> },
];

export function BulkActionPage({ id }: { id: string }): VNode {
  const { href, route } = useScope();
  const address = route(path`/api/v1/bulk-actions/${id}`);
  const query = useQuery<Row>(address, ({ status }) => (status === "PENDING" ? 1000 : null));
  const parent = { title: "Bulk actions", href: href(["bulk"]), id };
  const action = query.data;
  if (!action) return <PendingPage title="Bulk action" parent={parent} query={query} />;
  const { status, counts, failures } = action;
  const isCancel = action.type === "CANCEL";
  const abort = (): Promise<void> => post(`${address}/abort`).then(query.refresh);
  return (
    <Page
      title={titleOf(action)}
      parent={parent}
      badge={<Status pill look={LOOKS[status]} />}
      actions={
        status === "PENDING" && (
          <ActionButton changes kind="danger" icon="stopped" action={abort}>
            Abort
          </ActionButton>
        )
      }
    >
      <Panel title="Progress">
        <div class="panel-body stack">
          <ActionProgress action={action} large />
          <p>
            {`${formatCount(counts.success)} of ${formatCount(counts.total)} ${isCancel ? "canceled" : "replayed"}, ${formatCount(counts.failure)} failed`}
          </p>
        </div>
      </Panel>
      {failures.length > 0 && (
        <Panel title="Failures" note={counts.failure > failures.length && `The first ${failures.length}`}>
          <Table label="Failures" columns={FAILURE_COLUMNS} rows={failures} keyOf={({ runId }) => runId} />
        </Panel>
      )}
      <LatestRuns
        title={isCancel ? "Canceled runs" : "New runs"}
        filters={{ bulk: id }}
        size={10}
        blank="None so far."
      />
    </Page>
  );
}
