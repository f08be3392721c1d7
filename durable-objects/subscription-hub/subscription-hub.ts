import { DurableObject } from "cloudflare:workers";
import { SECOND } from "../../shared/durations.ts";
import type { Environment } from "../../shared/environment.ts";
import { HUB_REQUESTS_PER_SECOND, MAX_POLLS_PER_HUB } from "../../shared/limits.ts";
import { type Bucket, withdraw } from "../../shared/token-bucket.ts";
import { type EngineBinding, engineFor, HUB_TAG, openEngineSocket } from "../run-engine/client.ts";
import { answer, type Outcome } from "../support/rpc.ts";
import type { HubAnswer, HubCalls, HubRpc } from "./client.ts";
import { Hub } from "./hub.ts";

const COMFORTABLE_RATE = {
  capacity: HUB_REQUESTS_PER_SECOND,
  refillTokens: HUB_REQUESTS_PER_SECOND,
  refillIntervalMs: SECOND,
};

/** Stands between an environment's subscribers and its engine. It stores nothing. Call it through `HubClient`. */
export class SubscriptionHub extends DurableObject<EngineBinding> implements HubRpc {
  #hub: Hub | undefined;
  #requests: Bucket | undefined;

  call(environment: Environment, name: keyof HubCalls, input: unknown): Promise<Outcome<HubAnswer<unknown>>> {
    // The engine keeps the most recently read copy of its environment, so an old one does no harm.
    const hub = (this.#hub ??= new Hub({
      engine: () => engineFor(this.env, environment),
      connect: async () => {
        const socket = (await openEngineSocket(this.env, environment, HUB_TAG)).webSocket as WebSocket;
        socket.accept();
        return socket;
      },
    }));
    const { allowed, bucket } = withdraw(this.#requests, COMFORTABLE_RATE, 1, Date.now());
    this.#requests = bucket;
    const isCrowded = !allowed || hub.polls > MAX_POLLS_PER_HUB / 2;
    return answer(async () => ({ value: await hub[name](input as never), isCrowded }));
  }
}
