import type { VNode } from "preact";
import type { UndeclaredWork, Workforce } from "../../../shared/dashboard.ts";
import { formatCount } from "../../lib/format.ts";
import { useScope } from "../../lib/scope.ts";
import { useQuery } from "../../lib/use-query.ts";
import { Panel } from "../../ui/panel.tsx";
import { type Column, Table } from "../../ui/table.tsx";

const COLUMNS: Column<UndeclaredWork>[] = [
  { title: "Task", cell: ({ task }) => task },
  { title: "Queue", cell: ({ queue }) => queue },
  { title: "Queued", width: 90, numeric: true, cell: ({ queued }) => formatCount(queued) },
];

export function Undeclared(): VNode | null {
  const { href, route } = useScope();
  const rows = useQuery<Workforce>(route("/workforce")).data?.undeclared ?? [];
  if (rows.length === 0) return null;
  return (
    <Panel title="Needs a runner" note="No runner has declared the task, queue or limit">
      <Table
        label="Runs that need a runner"
        columns={COLUMNS}
        rows={rows}
        keyOf={({ task, queue }) => JSON.stringify([task, queue])}
        hrefOf={({ task, queue }) => href(["runs"], { status: "needs-runner", task, queue })}
      />
    </Panel>
  );
}
