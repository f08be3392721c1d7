import type { VNode } from "preact";
import { MAX_USAGE_ROWS } from "../../shared/limits.ts";
import type { TokenUsage } from "../../shared/token-usage.ts";
import { formatCount } from "../lib/format.ts";
import { Panel } from "./panel.tsx";
import { type Column, Table } from "./table.tsx";

type Row = TokenUsage & { task?: string };

const dollars = new Intl.NumberFormat("en-US", {
  style: "currency",
  currency: "USD",
  maximumFractionDigits: 6,
});

export function formatCost(cost: number): string {
  return dollars.format(cost);
}

/** Token totals by model, and by task if the rows name one. */
export function UsagePanel({ rows = [] }: { rows?: Row[] | undefined }): VNode | null {
  if (rows.length === 0) return null;
  const columns: Column<Row>[] = [
    { title: "Model", cell: ({ model }) => model },
    { title: "Calls", width: 70, numeric: true, from: "medium", cell: ({ calls }) => formatCount(calls) },
    { title: "Input", width: 88, numeric: true, cell: ({ inputTokens }) => formatCount(inputTokens) },
    { title: "Output", width: 88, numeric: true, cell: ({ outputTokens }) => formatCount(outputTokens) },
  ];
  if (rows[0]?.task !== undefined) columns.unshift({ title: "Task", cell: ({ task }) => task });
  if (rows.some(({ cost }) => cost !== undefined))
    columns.push({
      title: "Cost",
      width: 96,
      numeric: true,
      from: "medium",
      cell: ({ cost }) => cost !== undefined && formatCost(cost),
    });
  const total = formatCount(rows.reduce((sum, row) => sum + row.inputTokens + row.outputTokens, 0));
  return (
    <Panel
      title="Model usage"
      note={`${total} tokens${rows.length < MAX_USAGE_ROWS ? "" : ` in the largest ${rows.length}`}`}
    >
      <Table
        label="Tokens by model"
        columns={columns}
        rows={rows}
        keyOf={({ task, model }) => JSON.stringify([task, model])}
      />
    </Panel>
  );
}
