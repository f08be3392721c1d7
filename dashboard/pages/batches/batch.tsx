import type { VNode } from "preact";
import type { BatchSummary } from "../../../shared/batches.ts";
import { formatCount, formatPercent, plural } from "../../lib/format.ts";
import { path, useScope } from "../../lib/scope.ts";
import { useQuery } from "../../lib/use-query.ts";
import { IdLink } from "../../ui/id-link.tsx";
import { Page, PendingPage } from "../../ui/page.tsx";
import { Facts, Panel, Stats } from "../../ui/panel.tsx";
import { Legend } from "../../ui/progress.tsx";
import { Freshness } from "../../ui/states.tsx";
import { Status, tagList } from "../../ui/status.tsx";
import { Timestamp } from "../../ui/time.tsx";
import { BatchErrors } from "../errors/errors.tsx";
import { LatestRuns } from "../runs/runs.tsx";
import { ItemErrors } from "./item-errors.tsx";
import { BatchProgress, batchDuration, batchLook, isSettled, sharesOf } from "./standing.tsx";

export function BatchPage({ id }: { id: string }): VNode {
  const { href, route } = useScope();
  const query = useQuery<BatchSummary>(route(path`/api/v3/batches/${id}`), (batch) =>
    isSettled(batch) ? null : 500,
  );
  const parent = { title: "Batches", href: href(["batches"]), id };
  const batch = query.data;
  if (!batch) return <PendingPage title="Batch" parent={parent} query={query} />;

  const { counts, runCount } = batch;
  const stat = (label: string, count: number): { label: string; value: string; note: string } => ({
    label,
    value: formatCount(count),
    note: `${formatPercent(count, runCount)} of the batch`,
  });
  const facts = {
    Tasks: tagList(batch.taskIdentifiers, (task) => href(["tasks", task])),
    Created: <Timestamp at={batch.createdAt} />,
    Finished: batch.finishedAt && <Timestamp at={batch.finishedAt} />,
    Duration: batchDuration(batch),
    "Parent run": batch.parentRunId && <IdLink section="runs" id={batch.parentRunId} />,
    "Idempotency key": batch.idempotencyKey,
  };
  return (
    <Page
      title={`Batch of ${plural(runCount, "item")}`}
      parent={parent}
      badge={<Status pill look={batchLook(batch)} />}
      actions={!isSettled(batch) && <Freshness query={query} />}
    >
      <Panel>
        <div class="batch-progress">
          <BatchProgress batch={batch} large />
          <Legend entries={sharesOf(batch)} />
        </div>
      </Panel>
      <Stats
        stats={[
          stat("Received", counts.received),
          stat("Turned into runs", counts.processed),
          stat("Finished", counts.finished),
          stat("Failed or canceled", counts.failed),
        ]}
      />
      <div class="with-aside">
        <div class="stack">
          {counts.itemErrors > 0 && <ItemErrors batch={batch} />}
          {counts.failed > 0 && <BatchErrors batchId={id} />}
          {counts.failed > 0 && (
            <LatestRuns
              title="Failed runs"
              filters={{ batch: id, status: "failed" }}
              size={5}
              blank="None failed; some were canceled."
            />
          )}
          <LatestRuns title="Runs" filters={{ batch: id }} size={10} blank="No item has become a run yet." />
        </div>
        <Panel title="Details">
          <Facts facts={facts} />
        </Panel>
      </div>
    </Page>
  );
}
