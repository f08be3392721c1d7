import { Failure } from "../../../shared/failure.ts";
import { MAX_ENDPOINTS, MAX_WAKE_BACKOFF_MS, WAKE_RETRY_MS } from "../../../shared/limits.ts";
import type { BuildManifest } from "../../../shared/tasks.ts";
import { registerBuild } from "../queues/builds.ts";
import type { Transaction } from "../transaction.ts";
import { ENDPOINTS } from "./records.ts";

/** Dispatches again, in case an endpoint that was woken never connected. */
export const WAKE_TIMER = "wake";

export function registerEndpoint(
  tx: Transaction,
  { url, secret, build }: { url: string; secret: string; build: BuildManifest },
): { version: string } {
  const endpoints = tx.documents(ENDPOINTS);
  if (!endpoints.get(url) && endpoints.all().length >= MAX_ENDPOINTS) {
    throw new Failure(422, `An environment has at most ${MAX_ENDPOINTS} endpoints`);
  }
  const version = registerBuild(tx, build);
  endpoints.save({ id: url, secret, version, wakeUps: 0, quietUntil: 0 });
  tx.wantsDispatch = true;
  return { version };
}

export function removeEndpoint(tx: Transaction, { url }: { url: string }): { removed: boolean } {
  const removed = tx.documents(ENDPOINTS).get(url) !== undefined;
  tx.documents(ENDPOINTS).delete(url);
  return { removed };
}

export function listEndpoints(
  tx: Transaction,
): { url: string; version: string; unansweredWakeUps: number }[] {
  const endpoints = tx.documents(ENDPOINTS).all();
  return endpoints.map(({ id, version, wakeUps }) => ({ url: id, version, unansweredWakeUps: wakeUps }));
}

export function wakeEndpoints(tx: Transaction, isNeeded: (version: string) => boolean): void {
  for (const endpoint of tx.documents(ENDPOINTS).all()) {
    if (!isNeeded(endpoint.version)) continue;
    if (endpoint.quietUntil <= tx.now) {
      endpoint.quietUntil = tx.now + Math.min(WAKE_RETRY_MS * 2 ** endpoint.wakeUps++, MAX_WAKE_BACKOFF_MS);
      tx.documents(ENDPOINTS).save(endpoint);
      tx.commit.wakeUps.push({ url: endpoint.id, secret: endpoint.secret });
    }
    tx.timers.setNoLaterThan(WAKE_TIMER, "", endpoint.quietUntil);
  }
}

/** A runner of this version has connected, so its endpoint may be woken at once the next time. */
export function noteWoken(tx: Transaction, version: string): void {
  for (const endpoint of tx.documents(ENDPOINTS).all()) {
    if (endpoint.version !== version || endpoint.wakeUps === 0) continue;
    tx.documents(ENDPOINTS).save(Object.assign(endpoint, { wakeUps: 0, quietUntil: 0 }));
  }
}
