import type { VNode } from "preact";
import type { RunCount } from "../../../shared/api-objects.ts";
import { formatCount } from "../../lib/format.ts";
import { type SearchValues, useSearch } from "../../lib/router.ts";
import { useScope } from "../../lib/scope.ts";
import { type Query, useQuery } from "../../lib/use-query.ts";
import { type CursorPage, pageParameters } from "../../ui/filters.tsx";
import { ListPanel } from "../../ui/list-panel.tsx";
import { Page } from "../../ui/page.tsx";
import { Panel } from "../../ui/panel.tsx";
import { Empty, Freshness, Pending } from "../../ui/states.tsx";
import { BulkButtons, useSelection } from "../bulk/selection.tsx";
import { RunFilters, runParameters } from "./run-filters.tsx";
import { type RunRow, RunTable } from "./run-table.tsx";

/** Counting reads every match, so it is done less often than listing. */
const COUNT_REFRESH_MS = 5000;

export function useRuns(search: SearchValues, size?: number, refreshMs?: number): Query<CursorPage<RunRow>> {
  const parameters = {
    ...pageParameters(search),
    ...(size && { "page[size]": String(size) }),
    ...runParameters(search),
  };
  return useQuery(useScope().route("/api/v1/runs", parameters), refreshMs);
}

function useTotal(search: SearchValues, page: CursorPage<RunRow> | undefined): string | undefined {
  const route = useScope().route("/api/v1/runs/count", runParameters(search));
  const counted = useQuery<RunCount>(route, COUNT_REFRESH_MS).data;
  if (page && !page.pagination.next && !page.pagination.previous) return formatCount(page.data.length);
  if (!page || !counted || counted.count < page.data.length) return undefined;
  return `${counted.isExact ? "" : "more than "}${formatCount(counted.count)}`;
}

export function RunsPage(): VNode {
  const { href } = useScope();
  const [search] = useSearch();
  const query = useRuns(search);
  const selection = useSelection(runParameters(search));
  const total = useTotal(search, query.data);
  return (
    <Page
      title="Runs"
      description="Every execution of a task in this environment."
      actions={
        <>
          <Freshness query={query} />
          <BulkButtons selection={selection} />
        </>
      }
    >
      <RunFilters />
      <ListPanel
        noun="runs"
        total={total}
        query={query}
        table={(runs) => <RunTable label="Runs" runs={runs} selection={selection} />}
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
