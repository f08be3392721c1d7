import type { MachineName } from "../../shared/machines.ts";
import type { PublicRunStatus } from "../../shared/run.ts";
import type { CursorOptions } from "./pages.ts";
import type { QueueName } from "./queues.ts";

export type OneOrMore<T> = T | T[];

export interface ListRunsOptions extends CursorOptions {
  status?: OneOrMore<PublicRunStatus>;
  taskIdentifier?: OneOrMore<string>;
  version?: OneOrMore<string>;
  /** Runs with any of these tags. */
  tag?: OneOrMore<string>;
  queue?: OneOrMore<QueueName>;
  machine?: OneOrMore<MachineName>;
  batch?: string;
  schedule?: string;
  /** The runs that this bulk action cancelled, or made as replays. */
  bulkAction?: string;
  isTest?: boolean;
  /** Failed runs in any of these error groups. A listed run's `error.groupId` names its group. */
  error?: OneOrMore<string>;
  /** Failed runs whose error contains this text, in any case. */
  errorText?: string;
}
