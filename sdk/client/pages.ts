import type { CursorPagination, NumberedPagination } from "../../shared/api-objects.ts";
import { resolveClient } from "../core/config.ts";
import type { RequestOptions } from "../core/http.ts";
import { callApi, type QueryValue, withQuery } from "./call.ts";

/** Iterating a page gives its items and those of every later page. */
export interface Page<Item, Pagination> extends AsyncIterable<Item> {
  data: Item[];
  pagination: Pagination;
  getPaginatedItems(): Item[];
  hasNextPage(): boolean;
  hasPreviousPage(): boolean;
  getNextPage(): Promise<Page<Item, Pagination>>;
  getPreviousPage(): Promise<Page<Item, Pagination>>;
  iterPages(): AsyncGenerator<Page<Item, Pagination>>;
}

/** Await it for the first page, or iterate it for every item. */
export type PagePromise<Item, Pagination> = Promise<Page<Item, Pagination>> & AsyncIterable<Item>;
export type CursorPages<Item> = PagePromise<Item, CursorPagination>;
export type NumberedPages<Item> = PagePromise<Item, NumberedPagination>;

export interface PageOptions {
  limit?: number;
  after?: string;
  before?: string;
}

export interface CursorOptions extends PageOptions {
  /** Only what was created in this period before now, such as `1h`, or between these two times. */
  period?: string;
  from?: Date | number;
  to?: Date | number;
}

export interface PageNumberOptions {
  page?: number;
  perPage?: number;
}

type Query = Record<string, QueryValue>;

interface Listing<Pagination> {
  path: string;
  query: Query;
  options?: RequestOptions;
  /** Turns each item as it was sent into the one to give. */
  restore?: (item: never) => Promise<unknown>;
  neighbours(pagination: Pagination): { next?: Query; previous?: Query };
}

async function loadPage<Item, P>(listing: Listing<P>, position: Query | undefined): Promise<Page<Item, P>> {
  if (!position) throw new Error("There is no such page: check hasNextPage() or hasPreviousPage() first");
  const path = withQuery(listing.path, { ...listing.query, ...position });
  const sent = await callApi<{ data: never[]; pagination: P }>("GET", path, listing.options);
  const { pagination } = sent;
  const data = (listing.restore ? await Promise.all(sent.data.map(listing.restore)) : sent.data) as Item[];
  const { next, previous } = listing.neighbours(pagination);
  const first: Page<Item, P> = {
    data,
    pagination,
    getPaginatedItems: () => data,
    hasNextPage: () => next !== undefined,
    hasPreviousPage: () => previous !== undefined,
    getNextPage: () => loadPage(listing, next),
    getPreviousPage: () => loadPage(listing, previous),
    async *iterPages() {
      let page = first;
      yield page;
      while (page.hasNextPage()) {
        page = await page.getNextPage();
        yield page;
      }
    },
    async *[Symbol.asyncIterator]() {
      for await (const page of first.iterPages()) yield* page.data;
    },
  };
  return first;
}

/** Later pages use the same credential, wherever they are asked for. */
async function loadFirstPage<Item, P>(listing: Listing<P>, position: Query): Promise<Page<Item, P>> {
  const options = { ...listing.options, clientConfig: resolveClient(listing.options?.clientConfig) };
  return loadPage({ ...listing, options }, position);
}

function pagesFrom<Item, P>(listing: Listing<P>, position: Query): PagePromise<Item, P> {
  const first = loadFirstPage<Item, P>(listing, position);
  return Object.assign(first, {
    async *[Symbol.asyncIterator]() {
      yield* await first;
    },
  });
}

export function cursorPages<Item>(
  path: string,
  { limit, after, before, period, from, to }: CursorOptions,
  filters: Query,
  options?: RequestOptions,
  { parameters, restore }: { parameters?: Query; restore?: (item: never) => Promise<Item> } = {},
): CursorPages<Item> {
  const query = {
    ...parameters,
    ...Object.fromEntries(Object.entries(filters).map(([name, value]) => [`filter[${name}]`, value])),
    "filter[createdAt][period]": period,
    "filter[createdAt][from]": from,
    "filter[createdAt][to]": to,
    "page[size]": limit,
  };
  const neighbours = ({ next, previous }: CursorPagination): { next?: Query; previous?: Query } => ({
    next: next ? { "page[after]": next } : undefined,
    previous: previous ? { "page[before]": previous } : undefined,
  });
  return pagesFrom(
    { path, query, options, restore, neighbours },
    { "page[after]": after, "page[before]": before },
  );
}

export function numberedPages<Item>(
  path: string,
  { page, perPage }: PageNumberOptions = {},
  options?: RequestOptions,
): NumberedPages<Item> {
  const neighbours = ({
    currentPage,
    totalPages,
  }: NumberedPagination): { next?: Query; previous?: Query } => ({
    next: currentPage < totalPages ? { page: currentPage + 1 } : undefined,
    previous: currentPage > 1 ? { page: currentPage - 1 } : undefined,
  });
  return pagesFrom({ path, query: { perPage }, options, neighbours }, { page });
}
