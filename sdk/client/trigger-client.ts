import { batch } from "../batches/index.ts";
import type { ClientOptions } from "../core/client-options.ts";
import { inClientScope } from "../core/config.ts";
import { unsupported } from "../core/unsupported.ts";
import { tasks } from "../tasks/tasks.ts";
import { alerts } from "./alerts.ts";
import { auth } from "./auth.ts";
import { envvars } from "./envvars.ts";
import { queues } from "./queues.ts";
import { runs } from "./runs.ts";
import * as schedules from "./schedules.ts";

/** The named functions of an API, or all of them, each calling with these options. */
function bound<Api extends object, Name extends keyof Api = keyof Api>(
  options: ClientOptions,
  api: Api,
  names: Name[] = Object.keys(api) as Name[],
): Pick<Api, Name> {
  const entries = names.map((name) => {
    const call = api[name] as (...values: unknown[]) => unknown;
    return [name, (...values: unknown[]) => inClientScope(options, () => call(...values))];
  });
  return Object.fromEntries(entries) as Pick<Api, Name>;
}

/** The API with an address and credential of its own, for a program that talks to several environments. */
export class TriggerClient {
  readonly tasks: Pick<typeof tasks, "trigger" | "batchTrigger">;
  readonly batch: Pick<typeof batch, "trigger" | "triggerByTask" | "retrieve">;
  readonly auth: Pick<typeof auth, Extract<keyof typeof auth, `create${string}`>>;
  readonly runs: typeof runs;
  readonly alerts: typeof alerts;
  readonly queues: typeof queues;
  readonly schedules: typeof schedules;
  readonly envvars: typeof envvars;
  readonly deployments = unsupported("deployments", "Use `tideway versions`.");
  readonly prompts = unsupported("managed prompts", "Keep the prompt's text in your code.");

  constructor(options: ClientOptions = {}) {
    this.tasks = bound(options, tasks, ["trigger", "batchTrigger"]);
    this.batch = bound(options, batch, ["trigger", "triggerByTask", "retrieve"]);
    this.auth = bound(options, auth, [
      "createPublicToken",
      "createTriggerPublicToken",
      "createBatchTriggerPublicToken",
    ]);
    this.runs = { ...bound(options, runs), bulk: bound(options, runs.bulk) };
    this.alerts = bound(options, alerts);
    this.envvars = bound(options, envvars);
    this.queues = bound(options, queues);
    this.schedules = bound(options, schedules);
  }
}
