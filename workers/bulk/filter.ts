import { z } from "zod";
import type { RunFilter } from "../../database/listings.ts";
import { DEFAULT_LIST_PERIOD_MS, MAX_FILTER_VALUES } from "../../shared/limits.ts";
import { PUBLIC_STATUS, storedStatuses } from "../../shared/run.ts";
import { Duration, Key, Name } from "../../shared/schemas.ts";
import { EpochMs, periodOf } from "../http/listing.ts";

/** An empty list is refused: read as "no condition", it would cancel more than was meant. */
function oneOrMore<T>(item: z.ZodType<T>): z.ZodOptional<z.ZodType<T[]>> {
  const list = z.array(item).min(1).max(MAX_FILTER_VALUES);
  return z.preprocess((value) => (Array.isArray(value) ? value : [value]), list).optional();
}

const Text = Key.min(1);
const Time = z
  .union([z.number(), z.iso.datetime({ offset: true }).transform((text) => Date.parse(text))])
  .refine((time) => EpochMs.safeParse(time).success, "must be a time between 1970 and 9999")
  .optional();
const Queue = z.union([
  Text,
  z
    .object({ type: z.enum(["task", "custom"]), name: Name })
    .transform(({ type, name }) => (type === "task" ? `task/${name}` : name)),
]);

/** The options of `runs.list` as JSON. One that is not known is refused, for the same reason. */
export const BulkFilter = z
  .strictObject({
    status: oneOrMore(z.enum(Object.values(PUBLIC_STATUS))),
    taskIdentifier: oneOrMore(Text),
    version: oneOrMore(Text),
    tag: oneOrMore(Text),
    queue: oneOrMore(Queue),
    machine: oneOrMore(Text),
    batch: oneOrMore(Text),
    schedule: oneOrMore(Text),
    bulkAction: oneOrMore(Text),
    error: oneOrMore(Text),
    errorText: Text.optional(),
    isTest: z.boolean().optional(),
    period: Duration.optional(),
    from: Time,
    to: Time,
    finishedAt: z.strictObject({ period: Duration.optional(), from: Time, to: Time }).optional(),
  })
  .refine(
    ({ finishedAt, ...rest }) => Object.keys({ ...finishedAt, ...rest }).length > 0,
    "must have at least one condition",
  )
  .transform(
    (filter): RunFilter => ({
      statuses: filter.status && storedStatuses(filter.status),
      tasks: filter.taskIdentifier,
      versions: filter.version,
      anyTag: filter.tag,
      queues: filter.queue,
      machines: filter.machine,
      batchIds: filter.batch,
      scheduleIds: filter.schedule,
      bulkActionIds: filter.bulkAction,
      errorGroupIds: filter.error,
      errorText: filter.errorText,
      isTest: filter.isTest,
      finished: filter.finishedAt && periodOf(filter.finishedAt),
      ...periodOf(filter, DEFAULT_LIST_PERIOD_MS),
    }),
  );
