import type { VNode } from "preact";
import type { NumberedPagination } from "../../shared/api-objects.ts";
import { DASHBOARD_PAGE_SIZE } from "../../shared/limits.ts";
import { plural } from "../lib/format.ts";
import { type SearchValues, useSearch } from "../lib/router.ts";
import { useScope } from "../lib/scope.ts";
import { type Query, useQuery } from "../lib/use-query.ts";
import { Pending } from "./states.tsx";
import { Pager } from "./table.tsx";

const REFRESH_MS = 1000;

interface NumberedQuery<Item> extends Query<{ data: Item[]; pagination: NumberedPagination }> {
  turnTo: (page: number) => void;
}

/** A list that the public API serves by page number. The address keeps the number under `parameter`. */
export function useNumberedList<Item>(
  path: string,
  parameter = "page",
  filters: SearchValues = {},
): NumberedQuery<Item> {
  const [search, change] = useSearch();
  const route = useScope().route(path, {
    ...filters,
    page: search[parameter],
    perPage: String(DASHBOARD_PAGE_SIZE),
  });
  return { ...useQuery(route, REFRESH_MS), turnTo: (page) => change({ [parameter]: String(page) }) };
}

interface NumberedListProps<Item> {
  noun: string;
  query: NumberedQuery<Item>;
  table: (items: Item[]) => VNode;
  empty: VNode | null;
}

export function NumberedList<Item>({ noun, query, table, empty }: NumberedListProps<Item>): VNode | null {
  if (!query.data) return <Pending query={query} />;
  const { currentPage, totalPages, count } = query.data.pagination;
  if (count === 0) return empty;
  return (
    <>
      {table(query.data.data)}
      <Pager
        summary={plural(count, noun)}
        onPrevious={currentPage > 1 ? () => query.turnTo(Math.min(currentPage - 1, totalPages)) : undefined}
        onNext={currentPage < totalPages ? () => query.turnTo(currentPage + 1) : undefined}
      />
    </>
  );
}
