import { z } from "zod";
import { ENVIRONMENT_TYPES } from "./environment.ts";
import { MAX_KEY_LENGTH, MAX_NAMED_LIMITS_PER_RUN, MAX_TASKS_PER_BUILD } from "./limits.ts";
import { Key, Machine, Name } from "./schemas.ts";
import type { BuildManifest } from "./tasks.ts";
import { Ttl } from "./trigger.ts";
import { faultInFlowControl } from "./flow-control.ts";

const Count = z.int().min(0);
const Amount = z.number().min(0).optional();
const Bounds = z.object({ perKey: Count.optional(), total: Count.optional() });
const Queue = z.object({
  name: Name,
  concurrencyLimit: Count.nullish(),
  combinedConcurrencyLimit: Count.nullish(),
});

/** `faultInFlowControl` checks the rest, as it does in the SDK. */
const MeteredLimits = z.array(z.looseObject({ name: Key, period: z.union([Name, z.number()]) })).optional();

const Task = z.object({
  id: Name,
  description: z
    .string()
    .max(4 * MAX_KEY_LENGTH)
    .optional(),
  filePath: Key.optional(),
  queue: Queue.partial().optional(),
  concurrency: z
    .object({ inline: Bounds.optional(), limits: z.array(Name).max(MAX_NAMED_LIMITS_PER_RUN).optional() })
    .optional(),
  rateLimits: MeteredLimits,
  budgets: MeteredLimits,
  singleton: z.enum(["skip", "replace"]).optional(),
  retry: z
    .object({
      maxAttempts: Count.optional(),
      factor: Amount,
      minTimeoutInMs: Amount,
      maxTimeoutInMs: Amount,
      randomize: z.boolean().optional(),
      outOfMemory: z.object({ machine: Machine.optional() }).optional(),
    })
    .optional(),
  machine: z.object({ preset: Machine.optional() }).optional(),
  maxDuration: Amount,
  ttl: Ttl.optional(),
  triggerSource: Name.optional(),
  schedule: z
    .object({
      cron: Name,
      timezone: Name,
      window: Name.optional(),
      environments: z.array(z.enum(ENVIRONMENT_TYPES)).optional(),
    })
    .optional(),
});

export const BuildManifestBody: z.ZodType<BuildManifest> = z.object({
  contentHash: Name,
  tasks: z
    .array(Task)
    .max(MAX_TASKS_PER_BUILD)
    .superRefine((tasks, context) => {
      const message = faultInFlowControl(tasks);
      if (message) context.addIssue({ code: "custom", message });
    }),
  queues: z.array(Queue).max(MAX_TASKS_PER_BUILD).optional(),
  concurrencyLimits: z
    .array(Bounds.extend({ name: Name }))
    .max(MAX_TASKS_PER_BUILD)
    .optional(),
});
