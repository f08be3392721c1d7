import type { VNode } from "preact";
import { type SearchValues, useSearch } from "../../lib/router.ts";
import { EmptyList, Filters, TextFilter } from "../../ui/filters.tsx";
import { NumberedList, useNumberedList } from "../../ui/numbered-list.tsx";
import { Page } from "../../ui/page.tsx";
import { Panel } from "../../ui/panel.tsx";
import { Empty, Freshness } from "../../ui/states.tsx";
import { TimeFilter, timeParameters } from "../../ui/time-filter.tsx";
import { TaskFilter } from "../runs/run-filters.tsx";
import { type GroupRow, GroupTable } from "./group-table.tsx";

export const USUAL_PERIOD = "24h";

export function errorParameters(search: SearchValues): SearchValues {
  return {
    "filter[taskIdentifier]": search.task,
    "filter[batch]": search.batch,
    "filter[errorText]": search.text,
    ...timeParameters(search, "finishedAt", USUAL_PERIOD),
  };
}

export function ErrorFilters(): VNode {
  const [search] = useSearch();
  return (
    <Filters>
      <TaskFilter />
      <TimeFilter label="Failed" usual={USUAL_PERIOD} />
      <TextFilter name="text" label="Error text" />
      {search.batch && <TextFilter name="batch" label="Batch id" />}
    </Filters>
  );
}

export function ErrorsPage(): VNode {
  const [{ page: _, ...filters }] = useSearch();
  const query = useNumberedList<GroupRow>("/api/v1/errors", "page", errorParameters(filters));
  const unfiltered = (
    <Empty icon="succeeded" title="No failures in the last 24 hours">
      Runs that fail, crash, time out or expire appear here, grouped by their error.
    </Empty>
  );
  return (
    <Page
      title="Errors"
      description="Failed runs, grouped by error. The most common come first."
      actions={<Freshness query={query} />}
    >
      <ErrorFilters />
      <Panel>
        <NumberedList
          noun="error group"
          query={query}
          table={(groups) => <GroupTable groups={groups} filters={filters} />}
          empty={<EmptyList noun="errors" unfiltered={unfiltered} />}
        />
      </Panel>
    </Page>
  );
}

export function BatchErrors({ batchId }: { batchId: string }): VNode {
  const filters = { batch: batchId, period: "all" };
  const query = useNumberedList<GroupRow>("/api/v1/errors", "errorPage", errorParameters(filters));
  return (
    <Panel title="Failures by error">
      <NumberedList
        noun="error group"
        query={query}
        table={(groups) => <GroupTable groups={groups} filters={filters} />}
        empty={<p class="panel-blank">None failed; some were canceled.</p>}
      />
    </Panel>
  );
}
