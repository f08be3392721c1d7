import { vi } from "vitest";
import { runs, tasks } from "../../sdk/index.ts";
import { type RunnerTarget, runTasks } from "../support/runner.ts";
import { createEnvironment } from "../support/server.ts";

const PATIENCE = { timeout: 60_000, interval: 100 };

/** Calls bound to one environment, since concurrent tests cannot share `configure`. */
export function clientFor({ apiUrl, secretKey }: RunnerTarget) {
  const options = { clientConfig: { baseURL: apiUrl, accessToken: secretKey } };
  const trigger = async (task: string, payload?: unknown, triggerOptions = {}) =>
    (await tasks.trigger(task, payload, triggerOptions, options)).id;
  const retrieve = (id: string): Promise<any> => runs.retrieve(id, options);
  const finished = (id: string): Promise<any> => runs.poll(id, {}, options);
  return {
    options,
    trigger,
    retrieve,
    finished,
    run: async (task: string, payload?: unknown, triggerOptions = {}) =>
      finished(await trigger(task, payload, triggerOptions)),
    cancel: (id: string) => runs.cancel(id, options),
    until: (id: string, isReached: (run: any) => unknown) =>
      vi.waitUntil(() => retrieve(id).then((run) => isReached(run) && run), PATIENCE),
  };
}

export const isWaiting = (run: { status: string }) => run.status === "WAITING";

/** A new environment whose tasks execute in this process until the test ends. */
export async function serveTasks({ onTestFinished }, defined: any[], options = {}) {
  const environment = await createEnvironment();
  const runner = await runTasks(environment, defined, options);
  onTestFinished(() => runner.stop());
  return { environment, runner, ...clientFor(environment) };
}
