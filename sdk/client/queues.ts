import type { QueueItem } from "../../shared/api-objects.ts";
import type { RequestOptions } from "../core/http.ts";
import { callApi } from "./call.ts";
import { type NumberedPages, numberedPages, type PageNumberOptions } from "./pages.ts";

/** A task's own queue is named by the task's id. */
export interface QueueName {
  type: "task" | "custom";
  name: string;
}

/** A queue's id, or its name. */
export type QueueReference = string | QueueName;

const PATH = "/api/v1/queues";

function locate(queue: QueueReference): { path: string; type: string } {
  const { type, name } = typeof queue === "string" ? { type: "id", name: queue } : queue;
  return { path: `${PATH}/${encodeURIComponent(name)}`, type };
}

function change(
  queue: QueueReference,
  action: string,
  fields: object,
  options?: RequestOptions,
): Promise<QueueItem> {
  const { path, type } = locate(queue);
  return callApi("POST", `${path}/${action}`, { ...options, json: { type, ...fields } });
}

export const queues = {
  list(page?: PageNumberOptions, options?: RequestOptions): NumberedPages<QueueItem> {
    return numberedPages(PATH, page, options);
  },

  retrieve(queue: QueueReference, options?: RequestOptions): Promise<QueueItem> {
    const { path, type } = locate(queue);
    return callApi("GET", `${path}?type=${type}`, options);
  },

  /** Starts no more of the queue's runs. Those executing carry on. */
  pause(queue: QueueReference, options?: RequestOptions): Promise<QueueItem> {
    return change(queue, "pause", { action: "pause" }, options);
  },

  resume(queue: QueueReference, options?: RequestOptions): Promise<QueueItem> {
    return change(queue, "pause", { action: "resume" }, options);
  },

  /** Replaces the limit declared in code until it is reset. */
  overrideConcurrencyLimit(
    queue: QueueReference,
    concurrencyLimit: number,
    options?: RequestOptions,
  ): Promise<QueueItem> {
    return change(queue, "concurrency/override", { concurrencyLimit }, options);
  },

  resetConcurrencyLimit(queue: QueueReference, options?: RequestOptions): Promise<QueueItem> {
    return change(queue, "concurrency/reset", {}, options);
  },
};
