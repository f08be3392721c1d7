import type { Schedule } from "../../shared/api-objects.ts";
import type { RequestOptions } from "../core/http.ts";
import { callApi, idSegment, withQuery } from "./call.ts";
import { type NumberedPages, numberedPages, type PageNumberOptions } from "./pages.ts";

export interface UpdateScheduleOptions {
  /** The id of a task made with `schedules.task`. */
  task: string;
  cron: string;
  /** An IANA name. Defaults to UTC. */
  timezone?: string;
  /** Handed to each run, to say whom it is for. */
  externalId?: string;
  /** Starts runs at a fixed offset within this long after the cron time: `30m`, `2h` or `50%`. */
  window?: string;
}

export interface CreateScheduleOptions extends UpdateScheduleOptions {
  /** Creating again with the same key updates the schedule. */
  deduplicationKey: string;
}

const PATH = "/api/v1/schedules";

export function create(schedule: CreateScheduleOptions, options?: RequestOptions): Promise<Schedule> {
  return callApi("POST", PATH, { ...options, json: schedule });
}

export function retrieve(id: string, options?: RequestOptions): Promise<Schedule> {
  return callApi("GET", `${PATH}/${idSegment(id)}`, options);
}

export function update(
  id: string,
  schedule: UpdateScheduleOptions,
  options?: RequestOptions,
): Promise<Schedule> {
  return callApi("PUT", `${PATH}/${idSegment(id)}`, { ...options, json: schedule });
}

export function del(id: string, options?: RequestOptions): Promise<{ id: string }> {
  return callApi("DELETE", `${PATH}/${idSegment(id)}`, options);
}

export function activate(id: string, options?: RequestOptions): Promise<Schedule> {
  return callApi("POST", `${PATH}/${idSegment(id)}/activate`, options);
}

export function deactivate(id: string, options?: RequestOptions): Promise<Schedule> {
  return callApi("POST", `${PATH}/${idSegment(id)}/deactivate`, options);
}

export function list(page?: PageNumberOptions, options?: RequestOptions): NumberedPages<Schedule> {
  return numberedPages(PATH, page, options);
}

export function timezones({ excludeUtc }: { excludeUtc?: boolean } = {}): Promise<{ timezones: string[] }> {
  return callApi("GET", withQuery("/api/v1/timezones", { excludeUtc }));
}
