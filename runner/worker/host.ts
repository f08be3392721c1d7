/**
 * A host is a Durable Object that is one runner, from a wake-up until it is idle. It has connections and
 * subrequests of its own, and needs nobody to hold a response open, so it outlives a restart of the engine.
 *
 * It stores nothing but an alarm, and is never used twice. One that is evicted or reset is a lost runner:
 * the engine retries its attempts elsewhere.
 */
import { HOST_KEEP_ALIVE_MS } from "../../shared/limits.ts";

// These types name only what is used, and the class extends nothing, so that Node can import this module.
export interface TaskHostNamespace {
  newUniqueId(): unknown;
  get(id: never): { fetch(url: string, init: { method: string }): Promise<Response> };
}

interface HostState {
  waitUntil(work: Promise<unknown>): void;
  storage: {
    setAlarm(at: number): Promise<void>;
    deleteAlarm(): Promise<void>;
    deleteAll(): Promise<void>;
  };
}

export type TaskHostClass<Env> = new (
  state: HostState,
  env: Env,
) => { fetch(request: Request): Promise<Response>; alarm(): Promise<void> };

/** `url` is the Worker's own, which names the runner. */
export async function startHost(hosts: TaskHostNamespace, url: string): Promise<void> {
  const response = await hosts.get(hosts.newUniqueId() as never).fetch(url, { method: "POST" });
  if (response.status !== 202) throw new Error("TASK_HOSTS is not bound to this handler's TaskHost class");
}

/** `serve` reports its own failures, and does not reject. */
export function createHostClass<Env>(serve: (env: Env, url: string) => Promise<void>): TaskHostClass<Env> {
  return class TaskHost {
    readonly #state: HostState;
    readonly #env: Env;
    #isServing = false;

    constructor(state: HostState, env: Env) {
      this.#state = state;
      this.#env = env;
    }

    async fetch(request: Request): Promise<Response> {
      if (!this.#isServing) {
        this.#isServing = true;
        this.#state.waitUntil(serve(this.#env, request.url).then(() => this.#leave()));
        await this.alarm();
      }
      return new Response(null, { status: 202 });
    }

    /** An object that gets no event for 70 seconds may be evicted. After a reset, this only clears up. */
    alarm(): Promise<void> {
      return this.#isServing ? this.#state.storage.setAlarm(Date.now() + HOST_KEEP_ALIVE_MS) : this.#leave();
    }

    /** An object is billed for storage until `deleteAll`, which keeps the alarm under older compatibility dates. */
    async #leave(): Promise<void> {
      this.#isServing = false;
      await this.#state.storage.deleteAlarm();
      await this.#state.storage.deleteAll();
    }
  };
}
