import type { Client } from "../../sdk/core/client-options.ts";
import type { TaskDefaults } from "../../sdk/tasks/config.ts";
import { messageOf } from "../../shared/failure.ts";
import {
  DEFAULT_WORKER_CONCURRENCY,
  DEFAULT_WORKER_IDLE_MS,
  DEFAULT_WORKER_SUBREQUESTS,
} from "../../shared/limits.ts";
import { WAKE_SIGNATURE_HEADER } from "../../shared/runner-protocol.ts";
import { createBuild, definitionsOf } from "../core/build.ts";
import { captureConsole, writeToConsole } from "../core/console.ts";
import { isSignedWake, wakeSecretOf } from "./endpoints.ts";
import { createHostClass, startHost, type TaskHostClass, type TaskHostNamespace } from "./host.ts";
import { countSubrequests } from "./subrequests.ts";
import { runUntilIdle } from "./until-idle.ts";

export interface TaskHandlerOptions {
  /** A list of tasks, or a module that exports them. */
  tasks: object;
  /** The defaults and hooks that `tideway run` would read from `tideway.config.ts`. */
  config?: TaskDefaults;
  /** Runs that one host or invocation holds at once. More are woken as the queue grows. */
  concurrency?: number;
  /** The Worker's `limits.subrequests`, if that is not Cloudflare's default of 10,000. */
  subrequests?: number;
  /** How long to stay with nothing to execute. Runs still waiting by then continue in a later attempt. */
  idleMs?: number;
}

export interface TaskHandlerEnv {
  TRIGGER_API_URL?: string;
  TRIGGER_SECRET_KEY?: string;
  /** The binding of `TaskHost`. Without it, runs execute in the request that woke the Worker. */
  TASK_HOSTS?: TaskHostNamespace;
}

export interface TaskHandler {
  fetch(
    request: Request,
    env: TaskHandlerEnv,
    context: { waitUntil(work: Promise<unknown>): void },
  ): Promise<Response>;
}

export interface HostingTaskHandler extends TaskHandler {
  /** The Durable Object class that executes runs. Export it, and bind it as `TASK_HOSTS`. */
  TaskHost: TaskHostClass<TaskHandlerEnv>;
}

const NEWLINE = new Uint8Array([10]);

function refusal(status: number, error: string): Response {
  return Response.json({ error }, { status });
}

function clientOf({ TRIGGER_API_URL = "", TRIGGER_SECRET_KEY = "" }: TaskHandlerEnv): Client {
  return { baseURL: TRIGGER_API_URL.replace(/\/+$/, ""), accessToken: TRIGGER_SECRET_KEY };
}

/**
 * A Worker outlives its response by only 30 seconds, so the body stays open while the runner works. If the
 * engine lets go of it, those seconds have begun, and a new run would be cut short.
 */
function serveInRequest(
  request: Request,
  serve: (mayStay: () => boolean) => Promise<void>,
): { response: Response; served: Promise<void> } {
  const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>();
  const body = writable.getWriter();
  let isRead = true;
  const mayStay = (): boolean => {
    if ((body.desiredSize ?? 0) > 0) body.write(NEWLINE).catch(() => (isRead = false));
    return isRead && body.desiredSize !== null && !request.signal.aborted;
  };
  return {
    response: new Response(readable, { headers: { "content-type": "application/x-ndjson" } }),
    served: serve(mayStay)
      .then(() => body.close())
      .catch(() => undefined),
  };
}

/**
 * Makes a Worker execute tasks. A signed `GET` describes them, for `tideway endpoint add`; each signed `POST`
 * from the engine starts a runner, which executes a few runs at a time until it is idle.
 *
 * @example
 * const handler = createTaskHandler({ tasks: [hello] });
 * export default handler;
 * export const TaskHost = handler.TaskHost;
 */
export function createTaskHandler(options: TaskHandlerOptions): HostingTaskHandler {
  const {
    config = {},
    concurrency = DEFAULT_WORKER_CONCURRENCY,
    idleMs = DEFAULT_WORKER_IDLE_MS,
    subrequests = DEFAULT_WORKER_SUBREQUESTS,
  } = options;
  const definitions = definitionsOf(options.tasks);
  if (definitions.length === 0) throw new TypeError("createTaskHandler needs at least one task");
  if (!(subrequests >= 1)) throw new TypeError("createTaskHandler needs subrequests to be at least 1");
  if (!config.disableConsoleInterceptor) captureConsole();
  countSubrequests();

  async function serve(env: TaskHandlerEnv, url: string, mayStay?: () => boolean): Promise<void> {
    try {
      const build = await createBuild(definitions, config);
      const name = new URL(url).host;
      await runUntilIdle({ client: clientOf(env), build, name, concurrency, idleMs, subrequests, mayStay });
    } catch (error) {
      writeToConsole("error", messageOf(error));
    }
  }

  return {
    TaskHost: createHostClass<TaskHandlerEnv>(serve),

    async fetch(request, env, context) {
      if (!env.TRIGGER_API_URL || !env.TRIGGER_SECRET_KEY) {
        return refusal(
          500,
          "This Worker needs the variable TRIGGER_API_URL and the secret TRIGGER_SECRET_KEY",
        );
      }
      const signature = request.headers.get(WAKE_SIGNATURE_HEADER) ?? "";
      if (!(await isSignedWake(await wakeSecretOf(env.TRIGGER_SECRET_KEY), signature, Date.now()))) {
        return refusal(401, "The request is not signed for this Worker's TRIGGER_SECRET_KEY, or is too old");
      }
      if (env.TASK_HOSTS && typeof env.TASK_HOSTS.newUniqueId !== "function") {
        return refusal(500, "TASK_HOSTS must be a Durable Object binding of this handler's TaskHost class");
      }
      if (request.method === "GET") return Response.json((await createBuild(definitions, config)).manifest);
      if (request.method !== "POST") return refusal(405, "Use GET or POST");

      if (!env.TASK_HOSTS) {
        const { response, served } = serveInRequest(request, (mayStay) => serve(env, request.url, mayStay));
        context.waitUntil(served);
        return response;
      }
      try {
        await startHost(env.TASK_HOSTS, request.url);
        return new Response(null, { status: 202 });
      } catch (error) {
        const message = `Could not start a host: ${messageOf(error)}`;
        writeToConsole("error", message);
        return refusal(503, message);
      }
    },
  };
}
