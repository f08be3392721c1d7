import type { VNode } from "preact";
import type { Run } from "../../../../../shared/run.ts";
import { plural } from "../../lib/format.ts";
import { path, useScope } from "../../lib/scope.ts";
import { useQuery } from "../../lib/use-query.ts";
import { useState } from "preact/hooks";
import { Panel } from "../../ui/panel.tsx";
import { Pager } from "../../ui/table.tsx";
import { type RunRow, RunTable } from "./run-table.tsx";

const PAGE_SIZE = 10;

export function Children({ run }: { run: Run }): VNode | null {
  const [first, setFirst] = useState(0);
  const query = useQuery<RunRow & { relatedRuns: { children: RunRow[] } }>(
    useScope().route(path`/api/v3/runs/${run.id}`),
    (parent) =>
      [parent, ...parent.relatedRuns.children].every(({ isCompleted }) => isCompleted) ? null : 1500,
  );
  const children = query.data?.relatedRuns.children ?? [];
  if (children.length === 0) return null;
  const turnTo = (next: number): (() => void) | undefined =>
    children[next] ? () => setFirst(next) : undefined;
  return (
    <Panel title="Child runs">
      <RunTable label="Child runs" runs={children.slice(first, first + PAGE_SIZE)} />
      <Pager
        summary={plural(children.length, "run")}
        onPrevious={turnTo(first - PAGE_SIZE)}
        onNext={turnTo(first + PAGE_SIZE)}
      />
    </Panel>
  );
}
