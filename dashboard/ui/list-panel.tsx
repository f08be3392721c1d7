import type { VNode } from "preact";
import type { Query } from "../lib/use-query.ts";
import { type CursorPage, CursorPager, EmptyList } from "./filters.tsx";
import { Panel } from "./panel.tsx";
import { Pending } from "./states.tsx";

interface ListPanelProps<Item> {
  /** In the plural. */
  noun: string;
  query: Query<CursorPage<Item>>;
  table: (items: Item[]) => VNode;
  empty: VNode;
  /** How many there are on all pages. */
  total?: string;
}

/** One page of a list from the public API, in whichever state it is. */
export function ListPanel<Item>({ noun, query, table, empty, total }: ListPanelProps<Item>): VNode {
  const page = query.data;
  if (!page)
    return (
      <Panel>
        <Pending query={query} />
      </Panel>
    );
  if (page.data.length === 0)
    return (
      <Panel>
        <EmptyList noun={noun} unfiltered={empty} />
      </Panel>
    );
  return (
    <Panel>
      {table(page.data)}
      <CursorPager page={page} total={total} />
    </Panel>
  );
}
