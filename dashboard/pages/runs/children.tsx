import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { MAX_RELATED_CHILDREN } from "../../../shared/limits.ts";
import { plural } from "../../lib/format.ts";
import { path, useScope } from "../../lib/scope.ts";
import { useQuery } from "../../lib/use-query.ts";
import { Panel } from "../../ui/panel.tsx";
import { Pager } from "../../ui/table.tsx";
import { type RunRow, RunTable } from "./run-table.tsx";

const PAGE_SIZE = 10;
const REFRESH_MS = 1500;

export function useChildren(runId: string): RunRow[] {
  const query = useQuery<RunRow & { relatedRuns: { children: RunRow[] } }>(
    useScope().route(path`/api/v3/runs/${runId}`),
    (parent) =>
      [parent, ...parent.relatedRuns.children].every(({ isCompleted }) => isCompleted) ? null : REFRESH_MS,
  );
  return query.data?.relatedRuns.children ?? [];
}

export function ChildRuns({ runs: children }: { runs: RunRow[] }): VNode | null {
  const [first, setFirst] = useState(0);
  if (children.length === 0) return null;
  const turnTo = (next: number): (() => void) | undefined =>
    children[next] ? () => setFirst(next) : undefined;
  return (
    <Panel title="Child runs">
      <RunTable key={first} label="Child runs" runs={children.slice(first, first + PAGE_SIZE)} />
      <Pager
        summary={`${children.length < MAX_RELATED_CHILDREN ? "" : "The first "}${plural(children.length, "run")}`}
        onPrevious={turnTo(first - PAGE_SIZE)}
        onNext={turnTo(first + PAGE_SIZE)}
      />
    </Panel>
  );
}
