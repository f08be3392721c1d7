import type { VNode } from "preact";
import type { BatchSummary } from "../../../shared/batches.ts";
import type { BatchList } from "../../../shared/dashboard.ts";
import { formatCount, formatPercent, plural } from "../../lib/format.ts";
import { useSearch } from "../../lib/router.ts";
import { useScope } from "../../lib/scope.ts";
import { useQuery } from "../../lib/use-query.ts";
import { Id } from "../../ui/id-link.tsx";
import { Page } from "../../ui/page.tsx";
import { Panel } from "../../ui/panel.tsx";
import { Command, Empty, Freshness, Pending } from "../../ui/states.tsx";
import { Status } from "../../ui/status.tsx";
import { type Column, Pager, Table } from "../../ui/table.tsx";
import { Ago } from "../../ui/time.tsx";
import { BatchProgress, batchDuration, batchLook, isSettled } from "./standing.tsx";

const MOVING_REFRESH_MS = 500;
const RESTING_REFRESH_MS = 1000;

const COLUMNS: Column<BatchSummary>[] = [
  { title: "Batch", width: 150, cell: ({ id }) => <Id id={id} /> },
  { title: "Status", width: 130, from: "medium", cell: (batch) => <Status look={batchLook(batch)} /> },
  {
    title: "Tasks",
    width: 170,
    from: "wide",
    cell: ({ taskIdentifiers }) =>
      taskIdentifiers.length === 0 ? null : <span class="soft">{taskIdentifiers.join(", ")}</span>,
  },
  {
    title: "Progress",
    cell: (batch) => (
      <span class="row">
        <BatchProgress batch={batch} />
        <span class="progress-count">{formatPercent(batch.counts.finished, batch.runCount)}</span>
      </span>
    ),
  },
  { title: "Items", width: 76, numeric: true, cell: ({ runCount }) => formatCount(runCount) },
  {
    title: "Failed",
    width: 70,
    numeric: true,
    from: "wide",
    cell: ({ counts }) => (
      <span class="toned" data-tone={counts.failed > 0 ? "danger" : "neutral"}>
        {formatCount(counts.failed)}
      </span>
    ),
  },
  { title: "Duration", width: 84, numeric: true, from: "wide", cell: batchDuration },
  {
    title: "Created",
    width: 92,
    numeric: true,
    from: "medium",
    cell: ({ createdAt }) => <Ago at={createdAt} />,
  },
];

export function BatchesPage(): VNode {
  const { href, route } = useScope();
  const [search, change] = useSearch();
  // Batches page only forwards, so the address keeps the cursors that led here.
  const trail = search.after?.split(",") ?? [];
  const turnTo = (cursors: string[]) => (): void => change({ after: cursors.join(",") });
  const query = useQuery<BatchList>(route("/batches", { before: trail.at(-1) }), ({ batches }) =>
    batches.every(isSettled) ? RESTING_REFRESH_MS : MOVING_REFRESH_MS,
  );
  const list = query.data;
  return (
    <Page
      title="Batches"
      description="Many runs sent at once. Batches take turns at creating their runs, however large."
      actions={<Freshness query={query} />}
    >
      <Panel>
        {!list ? (
          <Pending query={query} />
        ) : list.batches.length === 0 ? (
          <Empty
            icon="batches"
            title="No batches yet"
            action={<Command text="npx tideway batch TASK items.jsonl" />}
          >
            Call <code>batchTrigger</code> on a task, or send a file with one JSON payload on each line:
          </Empty>
        ) : (
          <>
            <Table
              label="Batches"
              columns={COLUMNS}
              rows={list.batches}
              keyOf={({ id }) => id}
              hrefOf={({ id }) => href(["batches", id])}
            />
            <Pager
              summary={`${plural(list.batches.length, "row")}, newest first`}
              onPrevious={trail.length > 0 ? turnTo(trail.slice(0, -1)) : undefined}
              onNext={list.next ? turnTo([...trail, list.next]) : undefined}
            />
          </>
        )}
      </Panel>
    </Page>
  );
}
