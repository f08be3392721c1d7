import type { VNode } from "preact";
import type { ErrorGroupItem } from "../../../shared/api-objects.ts";
import { formatCount } from "../../lib/format.ts";
import type { Wire } from "../../lib/http.ts";
import type { SearchValues } from "../../lib/router.ts";
import { useScope } from "../../lib/scope.ts";
import { type Column, Table } from "../../ui/table.tsx";
import { Ago } from "../../ui/time.tsx";

export type GroupRow = Wire<ErrorGroupItem>;

const TREND_HEIGHT = 20;

function Trend({ counts }: { counts: number[] }): VNode {
  const peak = Math.max(1, ...counts);
  const bars = counts.map((count, bucket) =>
    count === 0 ? "" : `M${bucket + 0.5} ${TREND_HEIGHT}v-${Math.max(2, (TREND_HEIGHT * count) / peak)}`,
  );
  return (
    <svg
      class="trend"
      data-tone="danger"
      viewBox={`0 0 ${counts.length} ${TREND_HEIGHT}`}
      preserveAspectRatio="none"
      role="img"
      aria-label={`Trend, peak ${formatCount(peak)}`}
    >
      <path d={bars.join("")} />
    </svg>
  );
}

/** `filters` go with each link, so that a group's page counts the same runs as its row. */
export function GroupTable({ groups, filters }: { groups: GroupRow[]; filters: SearchValues }): VNode {
  const { href } = useScope();
  const columns: Column<GroupRow>[] = [
    {
      title: "Error",
      cell: ({ type, pattern }) => (
        <span title={pattern}>
          {type} <span class="error-pattern soft">{pattern}</span>
        </span>
      ),
    },
    { title: "Tasks", width: 130, from: "wide", cell: (group) => group.taskIdentifiers.join(", ") },
    { title: "Trend", width: 140, from: "medium", cell: ({ trend }) => <Trend counts={trend.counts} /> },
    { title: "Runs", width: 72, numeric: true, cell: ({ count }) => formatCount(count) },
    { title: "First version", width: 120, from: "wide", cell: (group) => group.firstVersion },
    { title: "Last version", width: 120, from: "wide", cell: (group) => group.lastVersion },
    { title: "Last seen", width: 92, numeric: true, cell: (group) => <Ago at={group.lastSeenAt} /> },
  ];
  return (
    <Table
      label="Error groups"
      columns={columns}
      rows={groups}
      keyOf={({ id }) => id}
      hrefOf={({ id }) => href(["errors", id], filters)}
    />
  );
}
