import type { VNode } from "preact";
import type { Workforce } from "../../../shared/dashboard.ts";
import { type SearchValues, useSearch } from "../../lib/router.ts";
import { useScope } from "../../lib/scope.ts";
import { useQuery } from "../../lib/use-query.ts";
import { Filters, SelectFilter, TextFilter } from "../../ui/filters.tsx";
import { TimeFilter, timeParameters } from "../../ui/time-filter.tsx";

const TASKS_REFRESH_MS = 10_000;

const STATUSES = [
  { name: "queued", label: "Queued", statuses: "QUEUED,PENDING_VERSION" },
  { name: "needs-runner", label: "Needs runner", statuses: "PENDING_VERSION" },
  { name: "delayed", label: "Delayed", statuses: "DELAYED" },
  { name: "executing", label: "Executing", statuses: "EXECUTING,DEQUEUED" },
  { name: "waiting", label: "Waiting", statuses: "WAITING" },
  { name: "completed", label: "Completed", statuses: "COMPLETED" },
  { name: "failed", label: "Failed", statuses: "FAILED,CRASHED,SYSTEM_FAILURE,TIMED_OUT,EXPIRED" },
  { name: "canceled", label: "Canceled", statuses: "CANCELED" },
];

/** The API's filters for those in the address of the list of runs. */
export function runParameters(search: SearchValues): SearchValues {
  return {
    "filter[status]": STATUSES.find(({ name }) => name === search.status)?.statuses ?? search.status,
    "filter[taskIdentifier]": search.task,
    "filter[tag]": search.tag,
    "filter[batch]": search.batch,
    "filter[schedule]": search.schedule,
    "filter[bulkAction]": search.bulk,
    "filter[queue]": search.queue,
    "filter[error]": search.error,
    "filter[errorText]": search.text,
    // Without a start, the API lists only the last week.
    "filter[createdAt][from]": "0",
    ...timeParameters(search, search.by === "finished" ? "finishedAt" : "createdAt"),
  };
}

export function TaskFilter(): VNode {
  const workforce = useQuery<Workforce>(useScope().route("/workforce"), TASKS_REFRESH_MS).data;
  const ids = new Set([
    ...(workforce?.tasks ?? []).map(({ id }) => id),
    ...(workforce?.undeclared ?? []).map(({ task }) => task),
  ]);
  const options = [...ids].toSorted().map((id) => [id, id] as const);
  return <SelectFilter name="task" label="Task" options={[["", "Any task"], ...options]} />;
}

export function RunFilters(): VNode {
  const [search] = useSearch();
  return (
    <Filters>
      <SelectFilter
        name="status"
        label="Status"
        options={[["", "Any status"], ...STATUSES.map(({ name, label }) => [name, label] as const)]}
      />
      <TaskFilter />
      {(search.by ?? search.period ?? search.from ?? search.to) && (
        <SelectFilter
          name="by"
          label="Time of"
          options={[
            ["", "Created"],
            ["finished", "Finished"],
          ]}
        />
      )}
      <TimeFilter label={search.by === "finished" ? "Finished" : "Created"} />
      <TextFilter name="tag" label="Tag" />
      <TextFilter name="text" label="Error text" />
      <TextFilter name="batch" label="Batch id" />
      {search.error && <TextFilter name="error" label="Error group id" />}
      {search.bulk && <TextFilter name="bulk" label="Bulk action id" />}
      {search.queue && <TextFilter name="queue" label="Queue" />}
      {search.schedule && <TextFilter name="schedule" label="Schedule id" />}
    </Filters>
  );
}
