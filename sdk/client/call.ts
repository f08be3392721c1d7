import { type ApiCall, request } from "../core/http.ts";

const TIME_FIELD = /^(\w+At|delayedUntil|until|nextRun)$/;
/** These fields hold the user's own data, so text in them is never turned into a `Date`. */
const USER_FIELD = /^(payload|output)(Meta)?$|^(metadata|triggerConfig)$/;

function reviveTimes(value: unknown): void {
  if (typeof value !== "object" || value === null) return;
  const fields = value as Record<string, unknown>;
  for (const [name, field] of Object.entries(fields)) {
    if (typeof field === "string" && TIME_FIELD.test(name)) fields[name] = new Date(field);
    else if (!USER_FIELD.test(name)) reviveTimes(field);
  }
}

/** Calls the API for one of its objects, whose times become `Date`s. */
export async function callApi<T>(method: string, path: string, call?: ApiCall): Promise<T> {
  const { data } = await request<T>(method, path, call);
  reviveTimes(data);
  return data;
}

export type QueryValue = string | number | boolean | Date | readonly string[] | undefined;

/** Lists are joined with commas, dates become milliseconds, and absent values are left out. */
export function withQuery(path: string, values: Record<string, QueryValue>): string {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(values)) {
    if (value !== undefined) query.set(name, String(value instanceof Date ? value.getTime() : value));
  }
  return `${path}?${query.toString()}`;
}

/** An id, or something that has one, as a path segment. */
export function idSegment(target: string | { id: string }): string {
  return encodeURIComponent(typeof target === "string" ? target : target.id);
}
