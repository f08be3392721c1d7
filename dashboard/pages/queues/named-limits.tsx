import type { VNode } from "preact";
import type { ConcurrencyLimitItem } from "../../../shared/api-objects.ts";
import { post } from "../../lib/http.ts";
import { path, useScope } from "../../lib/scope.ts";
import { NumberedList, useNumberedList } from "../../ui/numbered-list.tsx";
import { Panel } from "../../ui/panel.tsx";
import { type Column, Table } from "../../ui/table.tsx";
import { Limit, loadColumns, PauseButton } from "./load.tsx";

/** Shown only where tasks declare some. */
export function NamedLimits(): VNode | null {
  const { route } = useScope();
  const query = useNumberedList<ConcurrencyLimitItem>("/api/v1/concurrency-limits", "limitsPage");
  if (!query.data?.pagination.count) return null;
  const pause = async (name: string, action: string): Promise<void> => {
    await post(route(path`/api/v1/concurrency-limits/${name}/pause`), { action });
    query.refresh();
  };
  const columns: Column<ConcurrencyLimitItem>[] = [
    { title: "Limit", cell: ({ name }) => <span class="strong">{name}</span> },
    ...loadColumns(query.data.data),
    {
      title: "Per key",
      width: 120,
      numeric: true,
      from: "medium",
      cell: ({ perKey }) => <Limit bound={perKey} />,
    },
    {
      title: "Total",
      width: 120,
      numeric: true,
      from: "medium",
      cell: ({ total }) => <Limit bound={total} />,
    },
    {
      title: "Actions",
      width: 116,
      numeric: true,
      cell: ({ name, paused }) => (
        <span class="row">
          <PauseButton name={name} paused={paused} send={(action) => pause(name, action)} />
        </span>
      ),
    },
  ];
  return (
    <Panel title="Named limits" note="Shared between tasks">
      <NumberedList
        noun="limit"
        query={query}
        empty={null}
        table={(limits) => (
          <Table label="Named limits" columns={columns} rows={limits} keyOf={({ id }) => id} />
        )}
      />
    </Panel>
  );
}
