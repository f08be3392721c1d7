import type { VNode } from "preact";
import type { Workforce } from "../../../shared/dashboard.ts";
import { useSearch } from "../../lib/router.ts";
import { useScope } from "../../lib/scope.ts";
import { useQuery } from "../../lib/use-query.ts";
import { EmptyList, Filters, TextFilter } from "../../ui/filters.tsx";
import { Icon } from "../../ui/icon.tsx";
import { Page } from "../../ui/page.tsx";
import { Panel } from "../../ui/panel.tsx";
import { Empty, Freshness, Pending } from "../../ui/states.tsx";
import { type Column, Table } from "../../ui/table.tsx";
import { StartRunner } from "../runners.tsx";

export type Task = Workforce["tasks"][number];

export function TasksPage(): VNode {
  const { href, route } = useScope();
  const [{ name = "" }] = useSearch();
  const query = useQuery<Workforce>(route("/workforce"));
  const tasks = query.data?.tasks.filter(({ id }) => id.toLowerCase().includes(name.toLowerCase()));
  const columns: Column<Task>[] = [
    {
      title: "Task",
      width: 250,
      cell: ({ id, triggerSource }) => (
        <span class="row">
          <span class="truncate">{id}</span>
          {(triggerSource === "schedule" || triggerSource === "agent") && (
            <span class="tag">{triggerSource}</span>
          )}
        </span>
      ),
    },
    {
      title: "Description",
      from: "medium",
      cell: ({ description }) =>
        description && (
          <span class="soft" title={description}>
            {description}
          </span>
        ),
    },
    {
      title: "File",
      width: 180,
      from: "wide",
      cell: ({ filePath }) =>
        filePath && (
          <span class="mono faint" title={filePath}>
            {filePath}
          </span>
        ),
    },
    {
      title: "Actions",
      width: 96,
      numeric: true,
      cell: ({ id }) => (
        <a class="button small" href={href(["tasks", id])} aria-label={`Test ${id}`}>
          <Icon name="play" size={12} />
          Test
        </a>
      ),
    },
  ];
  const none = (
    <Empty icon="tasks" title="No tasks yet" action={<StartRunner />}>
      Tasks appear when a runner connects. <code>npx tideway init</code> writes a first one; then run its
      folder:
    </Empty>
  );
  return (
    <Page
      title="Tasks"
      description="What your runners have registered. Open one to test it."
      actions={<Freshness query={query} />}
    >
      <Filters>
        <TextFilter name="name" label="Task name" />
      </Filters>
      <Panel>
        {!tasks ? (
          <Pending query={query} />
        ) : tasks.length === 0 ? (
          <EmptyList noun="tasks" unfiltered={none} />
        ) : (
          <Table
            label="Tasks"
            columns={columns}
            rows={tasks}
            keyOf={({ id }) => id}
            hrefOf={({ id }) => href(["tasks", id])}
          />
        )}
      </Panel>
    </Page>
  );
}
