import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";
import type { CursorPagination } from "../../shared/api-objects.ts";
import { DASHBOARD_PAGE_SIZE } from "../../shared/limits.ts";
import { plural } from "../lib/format.ts";
import { type SearchValues, useSearch } from "../lib/router.ts";
import { Button } from "./button.tsx";
import { Select } from "./fields.tsx";
import { Empty } from "./states.tsx";
import { Pager } from "./table.tsx";

/** A cursor belongs to the filters that it was made under. */
export const FIRST_PAGE = { after: undefined, before: undefined, page: undefined };

interface FilterProps {
  /** The address's query parameter. */
  name: string;
  label: string;
}

export function SelectFilter({
  name,
  label,
  options,
}: FilterProps & { options: ReadonlyArray<readonly [string, string]> }): VNode {
  const [search, change] = useSearch();
  return (
    <Select
      label={label}
      options={options}
      value={search[name] ?? ""}
      onChange={(value) => change({ ...FIRST_PAGE, [name]: value })}
    />
  );
}

/** Applies on Enter, or on leaving the field. */
export function TextFilter({ name, label }: FilterProps): VNode {
  const [search, change] = useSearch();
  const applied = search[name] ?? "";
  const [draft, setDraft] = useState(applied);
  // A plain effect runs after the first paint, by when it could erase what has been typed.
  useLayoutEffect(() => setDraft(applied), [applied]);
  return (
    <input
      class="input"
      type="text"
      aria-label={label}
      placeholder={label}
      value={draft}
      onInput={(event) => setDraft(event.currentTarget.value)}
      onChange={(event) => change({ ...FIRST_PAGE, [name]: event.currentTarget.value.trim() })}
    />
  );
}

function ClearFilters({ kind }: { kind: "plain" | "quiet" }): VNode | null {
  const [search, change] = useSearch();
  const names = Object.keys(search);
  if (names.every((name) => name in FIRST_PAGE)) return null;
  return (
    <Button
      kind={kind}
      icon="close"
      onClick={() => change(Object.fromEntries(names.map((name) => [name, undefined])))}
    >
      Clear filters
    </Button>
  );
}

export function Filters({ children }: { children: ComponentChildren }): VNode {
  return (
    <search class="filters">
      {children}
      <ClearFilters kind="quiet" />
    </search>
  );
}

/** An empty list means one thing under filters and another without. */
export function EmptyList({ noun, unfiltered }: { noun: string; unfiltered: VNode }): VNode {
  const [search] = useSearch();
  if (Object.keys(search).length === 0) return unfiltered;
  return (
    <Empty icon="search" title={`No ${noun} match`} action={<ClearFilters kind="plain" />}>
      Nothing here fits these filters. Whatever does will appear by itself.
    </Empty>
  );
}

export interface CursorPage<Item> {
  data: Item[];
  pagination: CursorPagination;
}

export function pageParameters({ after, before }: SearchValues): SearchValues {
  return { "page[size]": String(DASHBOARD_PAGE_SIZE), "page[after]": after, "page[before]": before };
}

export function CursorPager({ page, total }: { page: CursorPage<unknown>; total?: string }): VNode {
  const [, change] = useSearch();
  const { next, previous } = page.pagination;
  return (
    <Pager
      summary={`${plural(page.data.length, "row")}${total ? ` of ${total}` : ""}, newest first`}
      onPrevious={previous ? () => change({ ...FIRST_PAGE, before: previous }) : undefined}
      onNext={next ? () => change({ ...FIRST_PAGE, after: next }) : undefined}
    />
  );
}
