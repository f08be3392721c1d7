import type { BulkAction } from "../../shared/bulk-actions.ts";
import { callingRun } from "../core/config.ts";
import type { RequestOptions } from "../core/http.ts";
import { recordedRequest } from "../core/run-context.ts";
import { callApi, idSegment } from "./call.ts";
import { type CursorPages, cursorPages, type PageOptions } from "./pages.ts";
import type { ListRunsOptions } from "./run-filter.ts";

export type BulkActionFilter = Omit<ListRunsOptions, keyof PageOptions>;

/** A filter covers the runs that `runs.list` gives for it when the action begins. */
export type BulkActionOptions = { name?: string } & (
  | { filter: BulkActionFilter; runIds?: never }
  | { runIds: string[]; filter?: never }
);

const PATH = "/api/v1/bulk-actions";

function create(
  action: "cancel" | "replay",
  selection: BulkActionOptions,
  options?: RequestOptions,
): Promise<{ id: string }> {
  const json = { ...selection, action };
  const recording = {
    kind: "bulk",
    label: `runs.bulk.${action}`,
    matching: "arguments",
    args: json,
  } as const;
  return recordedRequest(callingRun(options?.clientConfig), recording, (headers) =>
    callApi("POST", PATH, { ...options, headers, json }),
  );
}

function retrieve(action: string | { id: string }, options?: RequestOptions): Promise<BulkAction> {
  return callApi("GET", `${PATH}/${idSegment(action)}`, options);
}

/**
 * Cancels or replays many runs, in the background.
 *
 * @example
 * const { id } = await runs.bulk.replay({ filter: { status: "FAILED", period: "1h" } });
 * const { counts } = await runs.bulk.poll(id);
 */
export const bulk = {
  cancel: (selection: BulkActionOptions, options?: RequestOptions): Promise<{ id: string }> =>
    create("cancel", selection, options),
  replay: (selection: BulkActionOptions, options?: RequestOptions): Promise<{ id: string }> =>
    create("replay", selection, options),
  retrieve,
  /** Leaves alone the runs that it has not reached. */
  abort: (action: string | { id: string }, options?: RequestOptions): Promise<{ id: string }> =>
    callApi("POST", `${PATH}/${idSegment(action)}/abort`, options),
  /** Newest first. */
  list: (page: PageOptions = {}, options?: RequestOptions): CursorPages<BulkAction> =>
    cursorPages(PATH, page, {}, options),
  /** Waits until it has completed or been aborted. */
  async poll(
    action: string | { id: string },
    {
      pollIntervalMs = 1000,
      onProgress,
    }: { pollIntervalMs?: number; onProgress?: (it: BulkAction) => void } = {},
    options?: RequestOptions,
  ): Promise<BulkAction> {
    for (;;) {
      const latest = await retrieve(action, options);
      onProgress?.(latest);
      if (latest.status !== "PENDING") return latest;
      await new Promise((resolve) => setTimeout(resolve, pollIntervalMs));
    }
  },
};
