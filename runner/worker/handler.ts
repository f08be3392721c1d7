import type { Client } from "../../sdk/core/client-options.ts";
import type { TaskDefaults } from "../../sdk/tasks/config.ts";
import { messageOf } from "../../shared/failure.ts";
import { DEFAULT_WORKER_IDLE_MS } from "../../shared/limits.ts";
import { WAKE_SIGNATURE_HEADER } from "../../shared/runner-protocol.ts";
import { createBuild, definitionsOf } from "../core/build.ts";
import { captureConsole, writeToConsole } from "../core/console.ts";
import { isSignedWake, wakeSecretOf } from "./endpoints.ts";
import { runUntilIdle } from "./until-idle.ts";

export interface TaskHandlerOptions {
  /** A list of tasks, or a module that exports them. */
  tasks: object;
  /** The defaults and hooks that `tideway run` would read from `tideway.config.ts`. */
  config?: TaskDefaults;
  /** Runs executing at once for each wake-up. */
  concurrency?: number;
  /** How long to stay with nothing to execute. Runs still waiting by then continue in a later attempt. */
  idleMs?: number;
}

export interface TaskHandlerEnv {
  TRIGGER_API_URL?: string;
  TRIGGER_SECRET_KEY?: string;
}

export interface TaskHandler {
  fetch(
    request: Request,
    env: TaskHandlerEnv,
    context: { waitUntil(work: Promise<unknown>): void },
  ): Promise<Response>;
}

const NEWLINE = new Uint8Array([10]);

function refusal(status: number, error: string): Response {
  return Response.json({ error }, { status });
}

/**
 * Makes a Worker a runner. A signed `GET` describes its tasks, for `tideway endpoint add`; a signed `POST`
 * from the engine executes runs until it is idle.
 *
 * @example
 * export default createTaskHandler({ tasks: [hello] });
 */
export function createTaskHandler(options: TaskHandlerOptions): TaskHandler {
  const { config = {}, concurrency, idleMs = DEFAULT_WORKER_IDLE_MS } = options;
  const definitions = definitionsOf(options.tasks);
  if (definitions.length === 0) throw new TypeError("createTaskHandler needs at least one task");
  if (!config.disableConsoleInterceptor) captureConsole();

  return {
    async fetch(request, env, context) {
      if (!env.TRIGGER_API_URL || !env.TRIGGER_SECRET_KEY) {
        return refusal(
          500,
          "This Worker needs the variable TRIGGER_API_URL and the secret TRIGGER_SECRET_KEY",
        );
      }
      const client: Client = {
        baseURL: env.TRIGGER_API_URL.replace(/\/+$/, ""),
        accessToken: env.TRIGGER_SECRET_KEY,
      };
      const signature = request.headers.get(WAKE_SIGNATURE_HEADER) ?? "";
      if (!(await isSignedWake(await wakeSecretOf(client.accessToken), signature, Date.now()))) {
        return refusal(401, "The request is not signed for this Worker's TRIGGER_SECRET_KEY, or is too old");
      }
      const build = await createBuild(definitions, config);
      if (request.method === "GET") return Response.json(build.manifest);
      if (request.method !== "POST") return refusal(405, "Use GET or POST");

      // A Worker outlives its response by only 30 seconds, so the body stays open while the runner works.
      const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>();
      const body = writable.getWriter();
      const onTick = (): void => {
        if ((body.desiredSize ?? 0) > 0) body.write(NEWLINE).catch(() => undefined);
      };
      context.waitUntil(
        runUntilIdle({ client, build, concurrency, idleMs, onTick, name: new URL(request.url).host })
          .catch((error) => writeToConsole("error", messageOf(error)))
          .then(() => body.close())
          .catch(() => undefined),
      );
      return new Response(readable, { headers: { "content-type": "application/x-ndjson" } });
    },
  };
}
