import * as official from "@trigger.dev/sdk";
import type { onTestFinished } from "vitest";
import { auth } from "../../sdk/index.ts";
import { runTasks } from "../support/runner.ts";
import { createEnvironment, type EnvironmentOptions, type TestEnvironment } from "../support/server.ts";

/** Points both SDKs at the environment, for this work alone. The official one checks every response's schema. */
export function callingAs<T>(env: TestEnvironment, accessToken: string, work: () => Promise<T>): Promise<T> {
  const client = { baseURL: env.apiUrl, accessToken };
  return official.auth.withAuth(client, () => auth.withAuth(client, work)) as Promise<T>;
}

export interface Scene extends TestEnvironment {
  /** Executes the tasks until the test ends. */
  serve: (...tasks: Parameters<typeof runTasks>[1]) => ReturnType<typeof runTasks>;
  as: <T>(accessToken: string, work: () => Promise<T>) => Promise<T>;
}

/** A test's body, run in an environment of its own. */
export function inEnvironment(
  body: (scene: Scene) => Promise<unknown>,
  options?: EnvironmentOptions,
  create: () => Promise<TestEnvironment> = () => createEnvironment(options),
) {
  return async (context: { onTestFinished: typeof onTestFinished }) => {
    const env = await create();
    const scene: Scene = {
      ...env,
      async serve(...tasks) {
        const runner = await runTasks(env, tasks);
        context.onTestFinished(() => runner.stop());
        return runner;
      },
      as: (accessToken, work) => callingAs(env, accessToken, work),
    };
    await callingAs(env, env.secretKey, () => body(scene));
  };
}

/** The first of a subscription's updates that matches. */
export async function firstWhere<T>(updates: AsyncIterable<T>, matches: (update: T) => unknown): Promise<T> {
  for await (const update of updates) if (matches(update)) return update;
  throw new Error("The subscription ended without such an update");
}

export function bearer(credential: string) {
  return { authorization: `Bearer ${credential}` };
}
