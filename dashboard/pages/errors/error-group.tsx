import type { VNode } from "preact";
import { summarizeError } from "../../../shared/api-objects.ts";
import type { RunView } from "../../../shared/dashboard.ts";
import { formatCount, formatDuration } from "../../lib/format.ts";
import { useSearch } from "../../lib/router.ts";
import { path, useScope } from "../../lib/scope.ts";
import { useQuery } from "../../lib/use-query.ts";
import { Chart } from "../../ui/chart.tsx";
import { Page } from "../../ui/page.tsx";
import { Facts, Panel } from "../../ui/panel.tsx";
import { Freshness, Pending } from "../../ui/states.tsx";
import { tagList } from "../../ui/status.tsx";
import { Timestamp } from "../../ui/time.tsx";
import { ErrorNotice } from "../runs/notices.tsx";
import { LatestRuns, useRuns } from "../runs/runs.tsx";
import { ErrorFilters, errorParameters, USUAL_PERIOD } from "./errors.tsx";
import type { GroupRow } from "./group-table.tsx";

const EXAMPLE_REFRESH_MS = 60_000;

function Example({ runId }: { runId: string }): VNode | null {
  const error = useQuery<RunView>(useScope().route(path`/runs/${runId}`), null).data?.run.error;
  return error ? <ErrorNotice error={summarizeError(error)} /> : null;
}

function Occurrences({ group }: { group: GroupRow }): VNode {
  const { href } = useScope();
  const [search] = useSearch();
  const filters = { period: USUAL_PERIOD, ...search, by: "finished", error: group.id };
  // Slowly, so that a stack trace does not change while it is read.
  const example = useRuns(filters, 1, EXAMPLE_REFRESH_MS).data?.data[0];
  const { fromMs, bucketMs, counts } = group.trend;
  const facts = {
    Runs: formatCount(group.count),
    Tasks: tagList(group.taskIdentifiers, (task) => href(["tasks", task])),
    "First seen": <Timestamp at={group.firstSeenAt} />,
    "First version": group.firstVersion,
    "Last seen": <Timestamp at={group.lastSeenAt} />,
    "Last version": group.lastVersion,
  };
  return (
    <div class="with-aside">
      <div class="stack">
        <Chart
          fromMs={fromMs}
          bucketMs={bucketMs}
          title="Trend"
          note={`Runs failed per ${formatDuration(bucketMs).replace(".0", "")}`}
          shape="bars"
          height={140}
          blank="None in this period"
          series={[{ label: "Failed", tone: "danger", values: counts }]}
        />
        {example && <Example runId={example.id} />}
        <LatestRuns title="Runs" filters={filters} size={10} blank="None in this period." />
      </div>
      <Panel title="Details">
        <Facts facts={facts} />
      </Panel>
    </div>
  );
}

export function ErrorGroupPage({ id }: { id: string }): VNode {
  const { href, route } = useScope();
  const [search] = useSearch();
  const query = useQuery<GroupRow>(route(path`/api/v1/errors/${id}`, errorParameters(search)));
  const group = query.data;
  // The filters stay in place while a change of them loads, so that they keep the focus.
  return (
    <Page
      title={group?.type ?? "Error group"}
      description={group?.pattern}
      parent={{ title: "Errors", href: href(["errors"], search), id }}
      actions={<Freshness query={query} />}
    >
      <ErrorFilters />
      {group ? (
        <Occurrences group={group} />
      ) : (
        <Panel>
          <Pending query={query} />
        </Panel>
      )}
    </Page>
  );
}
