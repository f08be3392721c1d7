import type { VNode } from "preact";
import type { Workforce } from "../../../shared/dashboard.ts";
import { type SearchValues, useSearch } from "../../lib/router.ts";
import { useScope } from "../../lib/scope.ts";
import { type Query, useQuery } from "../../lib/use-query.ts";
import { type CursorPage, Filters, pageParameters, SelectFilter, TextFilter } from "../../ui/filters.tsx";
import { ListPanel } from "../../ui/list-panel.tsx";
import { Page } from "../../ui/page.tsx";
import { Panel } from "../../ui/panel.tsx";
import { Empty, Freshness, Pending } from "../../ui/states.tsx";
import { type RunRow, RunTable } from "./run-table.tsx";

const ALL_TIME = "3650d";

const STATUS_GROUPS = new Map([
  ["queued", "QUEUED,PENDING_VERSION"],
  ["delayed", "DELAYED"],
  ["executing", "EXECUTING,DEQUEUED"],
  ["waiting", "WAITING"],
  ["completed", "COMPLETED"],
  ["failed", "FAILED,CRASHED,SYSTEM_FAILURE,TIMED_OUT,EXPIRED"],
  ["canceled", "CANCELED"],
]);

const STATUS_OPTIONS = [
  ["", "Any status"] as const,
  ...[...STATUS_GROUPS.keys()].map((name) => [name, name.charAt(0).toUpperCase() + name.slice(1)] as const),
];

const PERIOD_OPTIONS = [
  ["", "Any time"],
  ["15m", "Last 15 minutes"],
  ["1h", "Last hour"],
  ["24h", "Last 24 hours"],
  ["7d", "Last 7 days"],
] as const;

function useRuns(search: SearchValues, size?: number): Query<CursorPage<RunRow>> {
  return useQuery(
    useScope().route("/api/v1/runs", {
      ...pageParameters(search),
      ...(size && { "page[size]": String(size) }),
      "filter[status]": STATUS_GROUPS.get(search.status ?? "") ?? search.status,
      "filter[taskIdentifier]": search.task,
      "filter[tag]": search.tag,
      "filter[batch]": search.batch,
      "filter[schedule]": search.schedule,
      "filter[queue]": search.queue,
      "filter[createdAt][period]": search.period ?? ALL_TIME,
    }),
  );
}

export function RunsPage(): VNode {
  const { href, route } = useScope();
  const [search] = useSearch();
  const query = useRuns(search);
  const tasks = useQuery<Workforce>(route("/workforce"), null).data?.tasks ?? [];
  return (
    <Page
      title="Runs"
      description="Every execution of a task in this environment."
      actions={<Freshness query={query} />}
    >
      <Filters>
        <SelectFilter name="status" label="Status" options={STATUS_OPTIONS} />
        <SelectFilter
          name="task"
          label="Task"
          options={[["", "Any task"], ...tasks.map(({ id }) => [id, id] as const)]}
        />
        <SelectFilter name="period" label="Created" options={PERIOD_OPTIONS} />
        <TextFilter name="tag" label="Tag" />
        <TextFilter name="batch" label="Batch id" />
        {search.queue && <TextFilter name="queue" label="Queue" />}
        {search.schedule && <TextFilter name="schedule" label="Schedule id" />}
      </Filters>
      <ListPanel
        noun="runs"
        query={query}
        table={(runs) => <RunTable label="Runs" runs={runs} />}
        empty={
          <Empty
            icon="runs"
            title="No runs yet"
            action={
              <a class="button primary" href={href(["tasks"])}>
                Test a task
              </a>
            }
          >
            Trigger a task from your code, or start one from here. Its run appears as soon as it exists.
          </Empty>
        }
      />
    </Page>
  );
}

interface LatestRunsProps {
  title: string;
  /** The same filters as the address of the list of runs takes. */
  filters: SearchValues;
  size: number;
  blank: string;
}

/** The newest few runs, for a page about something else. */
export function LatestRuns({ title, filters, size, blank }: LatestRunsProps): VNode {
  const { href } = useScope();
  const query = useRuns(filters, size);
  const runs = query.data?.data;
  return (
    <Panel
      title={title}
      actions={
        <a class="link" href={href(["runs"], filters)}>
          View all
        </a>
      }
    >
      {!runs ? (
        <Pending query={query} />
      ) : runs.length === 0 ? (
        <p class="panel-blank">{blank}</p>
      ) : (
        <RunTable label={title} runs={runs} />
      )}
    </Panel>
  );
}
