import type { AlertDelivery, AlertRule, AlertRuleOptions } from "../../shared/alerts.ts";
import type { RequestOptions } from "../core/http.ts";
import { callApi, idSegment } from "./call.ts";
import { type CursorPages, cursorPages, type PageOptions } from "./pages.ts";

const PATH = "/api/v1/alerts/rules";

/**
 * The rules that say when to tell someone, and how.
 *
 * @example
 * await alerts.create({ name: "Failures", event: "run.failed", target: { type: "slack", url } });
 */
export const alerts = {
  /** Only this answer holds the secret that signs the rule's webhooks. */
  create: (json: AlertRuleOptions, options?: RequestOptions): Promise<AlertRule & { secret: string }> =>
    callApi("POST", PATH, { ...options, json }),
  retrieve: (id: string, options?: RequestOptions): Promise<AlertRule> =>
    callApi("GET", `${PATH}/${idSegment(id)}`, options),
  list: async (options?: RequestOptions): Promise<AlertRule[]> =>
    (await callApi<{ data: AlertRule[] }>("GET", PATH, options)).data,
  /** Replaces the rule's options. It keeps its secret, and its target unless one is given. */
  update: (
    id: string,
    json: Omit<AlertRuleOptions, "target"> & Partial<Pick<AlertRuleOptions, "target">>,
    options?: RequestOptions,
  ): Promise<AlertRule> => callApi("PUT", `${PATH}/${idSegment(id)}`, { ...options, json }),
  del: (id: string, options?: RequestOptions): Promise<{ id: string }> =>
    callApi("DELETE", `${PATH}/${idSegment(id)}`, options),
  activate: (id: string, options?: RequestOptions): Promise<AlertRule> =>
    callApi("POST", `${PATH}/${idSegment(id)}/activate`, options),
  deactivate: (id: string, options?: RequestOptions): Promise<AlertRule> =>
    callApi("POST", `${PATH}/${idSegment(id)}/deactivate`, options),
  /** Sends a message of the type `test`, and gives its delivery's id. */
  test: (id: string, options?: RequestOptions): Promise<{ id: string }> =>
    callApi("POST", `${PATH}/${idSegment(id)}/test`, options),
  /** The latest messages of all rules, newest first. */
  listDeliveries: (page: PageOptions = {}, options?: RequestOptions): CursorPages<AlertDelivery> =>
    cursorPages("/api/v1/alerts/deliveries", page, {}, options),
};
