import type { Environment } from "../../shared/environment.ts";
import { callObject, type Outcome, stubFor } from "../support/rpc.ts";
import type { Hub } from "./hub.ts";

export type HubCalls = Pick<Hub, "awaitRunChange" | "awaitSetChanges" | "flushed" | "getChildren">;

export interface HubAnswer<T> {
  value: T;
  /** Some of the hub's subscribers should move to another. */
  isCrowded: boolean;
}

export interface HubRpc extends Rpc.DurableObjectBranded {
  call(environment: Environment, name: keyof HubCalls, input: unknown): Promise<Outcome<HubAnswer<unknown>>>;
}

export interface HubBinding {
  SUBSCRIPTION_HUB: DurableObjectNamespace<HubRpc>;
}

/** One of an environment's hubs. Any can serve any subscriber, and a quiet environment uses only the first. */
export class HubClient {
  /** As of its last answer. */
  isCrowded = false;
  readonly #env: HubBinding;
  readonly #environment: Environment;
  readonly #number: number;

  constructor(env: HubBinding, environment: Environment, number = 0) {
    this.#env = env;
    this.#environment = environment;
    this.#number = number;
  }

  async call<Name extends keyof HubCalls>(
    name: Name,
    input: Parameters<HubCalls[Name]>[0],
  ): Promise<Awaited<ReturnType<HubCalls[Name]>>> {
    const { value, isCrowded } = await callObject(() => {
      const stub = stubFor(this.#env.SUBSCRIPTION_HUB, this.#environment, `hubs/${this.#number}`);
      return stub.call(this.#environment, name, input) as Promise<Outcome<HubAnswer<unknown>>>;
    });
    this.isCrowded = isCrowded;
    return value as Awaited<ReturnType<HubCalls[Name]>>;
  }
}
