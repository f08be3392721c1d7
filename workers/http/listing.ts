/** The query parameters and page links that the API's lists share. */
import { z } from "zod";
import type { Period, Range, RecordPage } from "../../database/pages.ts";
import type { CursorPagination, NumberedPagination } from "../../shared/api-objects.ts";
import { parseDuration } from "../../shared/durations.ts";
import { Failure, unsupported } from "../../shared/failure.ts";
import { DEFAULT_PAGE_SIZE, MAX_FILTER_VALUES, MAX_PAGE_SIZE } from "../../shared/limits.ts";
import { Duration, Key, Name, parseWith } from "../../shared/schemas.ts";
import type { AppContext } from "./context.ts";

const Count = z.coerce
  .number()
  .int()
  .min(1)
  .max(Number.MAX_SAFE_INTEGER / MAX_PAGE_SIZE);
/** A larger size is served as the largest, since the page's links lead to the rest. */
const PageSize = Count.transform((size) => Math.min(size, MAX_PAGE_SIZE));
/** Up to the end of the year 9999. */
export const EpochMs = z.coerce.number().min(0).max(253_402_300_799_999);

export const Flag = z.enum(["true", "false"]).transform((text) => text === "true");

export function commaList<T>(item: z.ZodType<T, string>): z.ZodType<T[]> {
  return z
    .string()
    .transform((text) => text.split(","))
    .pipe(z.array(item).max(MAX_FILTER_VALUES));
}

export const TextList = commaList(Key);

/** An empty parameter counts as absent. */
export function queryParameter<T>(c: AppContext, name: string, schema: z.ZodType<T>): T | undefined {
  const text = c.req.query(name);
  return text ? parseWith(schema, text, name) : undefined;
}

/** Ignoring a filter would give more than was asked for, so one that the route lacks is refused. */
export function refuseOtherFilters(c: AppContext, known: string[]): void {
  for (const parameter of Object.keys(c.req.query())) {
    const name = /^filter\[([^\]]*)\]/.exec(parameter)?.[1];
    if (name !== undefined && name !== "createdAt" && !known.includes(name))
      throw unsupported(`the filter "${name}"`);
  }
}

export function readPeriod(c: AppContext, defaultPeriodMs?: number, field = "createdAt"): Period {
  const from = queryParameter(c, `filter[${field}][from]`, EpochMs);
  const to = queryParameter(c, `filter[${field}][to]`, EpochMs);
  const period = queryParameter(c, `filter[${field}][period]`, Duration);
  return periodOf({ from, to, period }, defaultPeriodMs);
}

export function periodOf(
  { from, to, period }: Period & { period?: string },
  defaultPeriodMs?: number,
): Period {
  const isUnbounded = from === undefined && to === undefined;
  const periodMs = period ? parseDuration(period) : isUnbounded ? defaultPeriodMs : undefined;
  return { from: periodMs === undefined ? from : Math.max(from ?? 0, Date.now() - periodMs), to };
}

export function readRange(c: AppContext): Range {
  const size = queryParameter(c, "page[size]", PageSize) ?? DEFAULT_PAGE_SIZE;
  const after = queryParameter(c, "page[after]", Name);
  const before = queryParameter(c, "page[before]", Name);
  if (after && before)
    throw new Failure(400, "Give page[after] or page[before], not both", { code: "invalid_request" });
  return { size, direction: before ? "newer" : "older", beyondId: before ?? after };
}

/** The page, newest first, with the cursors of its neighbours. */
export function cursorPage<T extends { id: string }>(
  { records, hasMore }: RecordPage<T>,
  { direction, beyondId }: Range,
): { records: T[]; pagination: CursorPagination } {
  const onward = hasMore ? records.at(-1)?.id : undefined;
  const back = beyondId === undefined ? undefined : records[0]?.id;
  if (direction === "older") return { records, pagination: { next: onward, previous: back } };
  return { records: records.toReversed(), pagination: { next: back, previous: onward } };
}

/** A page of a short list that is held whole, oldest first. */
export function pageOfList<T extends { id: string }>(
  all: T[],
  range: Range,
): { data: T[]; pagination: CursorPagination } {
  const { direction, beyondId, size } = range;
  const beyond = (direction === "older" ? all.toReversed() : all).filter(
    ({ id }) => beyondId === undefined || (direction === "older" ? id < beyondId : id > beyondId),
  );
  const page = cursorPage({ records: beyond.slice(0, size), hasMore: beyond.length > size }, range);
  return { data: page.records, pagination: page.pagination };
}

export interface NumberedRange {
  offset: number;
  count: number;
}

export function readNumberedRange(c: AppContext): NumberedRange {
  const count = queryParameter(c, "perPage", PageSize) ?? DEFAULT_PAGE_SIZE;
  return { offset: ((queryParameter(c, "page", Count) ?? 1) - 1) * count, count };
}

export function numberedPagination({ offset, count }: NumberedRange, total: number): NumberedPagination {
  return { currentPage: offset / count + 1, totalPages: Math.ceil(total / count), count: total };
}
