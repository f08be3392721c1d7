import { vi } from "vitest";
import { metadata, runs, tasks, wait } from "../../sdk/index.ts";
import { type RunnerTarget, runTasks } from "../support/runner.ts";
import { createEnvironment, type TestEnvironment } from "../support/server.ts";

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
export async function serveTasks({ onTestFinished }, defined: any[], options = {}, given?: TestEnvironment) {
  const environment = given ?? (await createEnvironment());
  const runner = await runTasks(environment, defined, options);
  onTestFinished(() => runner.stop());
  return { environment, runner, ...clientFor(environment) };
}

/** As `serveTasks`, with a way to replace the runner, by one with other code if need be. */
export async function serveReplaceably(test, defined: any[], options = {}, given?: TestEnvironment) {
  const served = await serveTasks(test, defined, options, given);
  let { runner } = served;
  test.onTestFinished(() => runner.stop());
  const replaceRunner = async (next = defined, meanwhile = async () => {}) => {
    await runner.stop();
    await meanwhile();
    runner = await runTasks(served.environment, next, options);
  };
  /** The id of the token that the run has put in its metadata, once the run is waiting. */
  const openToken = async (id: string): Promise<string> =>
    (await served.until(id, (run) => isWaiting(run) && run.metadata?.token)).metadata.token;
  const complete = (token: string, data: unknown = true) => wait.completeToken(token, data, served.options);
  /** Waits until the run is at `approval()`, replaces the runner, approves, and gives the finished run. */
  const replay = async (id: string, next = defined) => {
    const token = await openToken(id);
    await replaceRunner(next);
    await complete(token);
    return served.finished(id);
  };
  return { ...served, replaceRunner, openToken, complete, replay };
}

/** In a task: waits for the token that `openToken` gives. */
export async function approval(): Promise<unknown> {
  const token = await wait.createToken();
  metadata.set("token", token.id);
  return wait.forToken(token).unwrap();
}
