import type { ConcurrencyLimitItem, ConcurrencyLimitKeyItem } from "../../shared/api-objects.ts";
import type { ConcurrencyBounds } from "../../shared/tasks.ts";
import type { RequestOptions } from "../core/http.ts";
import { callApi, idSegment, withQuery } from "./call.ts";
import { type NumberedPages, numberedPages, type PageNumberOptions } from "./pages.ts";

interface ForKey {
  concurrencyKey: string;
}

interface KeyOverride extends ForKey {
  perKey: number;
  /** A duration or seconds, after which the override lapses. */
  ttl?: string | number;
}

const PATH = "/api/v1/concurrency-limits";

function post<T>(name: string, action: string, json: object, options?: RequestOptions): Promise<T> {
  return callApi("POST", `${PATH}/${idSegment(name)}/${action}`, { ...options, json });
}

function keyAndOptions(
  first?: ForKey | RequestOptions,
  second?: RequestOptions,
): [Partial<ForKey>, RequestOptions?] {
  return first && "concurrencyKey" in first
    ? [{ concurrencyKey: first.concurrencyKey }, second]
    : [{}, first];
}

function list(page?: PageNumberOptions, options?: RequestOptions): NumberedPages<ConcurrencyLimitItem> {
  return numberedPages(PATH, page, options);
}

function retrieve(name: string, key: ForKey, options?: RequestOptions): Promise<ConcurrencyLimitKeyItem>;
function retrieve(name: string, options?: RequestOptions): Promise<ConcurrencyLimitItem>;
function retrieve(name: string, first?: ForKey | RequestOptions, second?: RequestOptions): Promise<unknown> {
  const [key, options] = keyAndOptions(first, second);
  return callApi("GET", withQuery(`${PATH}/${idSegment(name)}`, key), options);
}

/** Replaces the bounds declared in code, for every key or for one. */
function override(
  name: string,
  bound: KeyOverride,
  options?: RequestOptions,
): Promise<ConcurrencyLimitKeyItem>;
function override(
  name: string,
  bounds: ConcurrencyBounds,
  options?: RequestOptions,
): Promise<ConcurrencyLimitItem>;
function override(name: string, bounds: object, options?: RequestOptions): Promise<unknown> {
  return post(name, "override", bounds, options);
}

function reset(name: string, key: ForKey, options?: RequestOptions): Promise<ConcurrencyLimitKeyItem>;
function reset(name: string, options?: RequestOptions): Promise<ConcurrencyLimitItem>;
function reset(name: string, first?: ForKey | RequestOptions, second?: RequestOptions): Promise<unknown> {
  return post(name, "reset", ...keyAndOptions(first, second));
}

function pause(name: string, options?: RequestOptions): Promise<ConcurrencyLimitItem> {
  return post(name, "pause", { action: "pause" }, options);
}

function resume(name: string, options?: RequestOptions): Promise<ConcurrencyLimitItem> {
  return post(name, "pause", { action: "resume" }, options);
}

export const concurrencyLimits = { list, retrieve, override, reset, pause, resume };
