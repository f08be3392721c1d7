import { Failure } from "../../../shared/failure.ts";
import {
  MAX_ENDPOINTS,
  MAX_RUNNERS_TO_WAKE,
  MAX_WAKE_BACKOFF_MS,
  MAX_WAKE_UPS_AT_ONCE,
  WAKE_RETRY_MS,
} from "../../../shared/limits.ts";
import type { BuildManifest } from "../../../shared/tasks.ts";
import { registerBuild } from "../queues/builds.ts";
import type { Transaction } from "../transaction.ts";
import { type Endpoint, ENDPOINTS, RUNNERS, type Runner } from "./records.ts";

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

/** Counts a version's runs that lack a runner, up to a number. Undefined if the version has no queued runs. */
export type DemandOf = (version: string) => ((most: number) => number) | undefined;

/** Each wake-up brings one runner, so an endpoint grows by a few at a time for as long as runs are left over. */
export function wakeEndpoints(tx: Transaction, demandOf: DemandOf): void {
  for (const endpoint of tx.documents(ENDPOINTS).all()) {
    const countRuns = demandOf(endpoint.version);
    if (countRuns) wakeFor(tx, endpoint, countRuns);
  }
}

function wakeFor(tx: Transaction, endpoint: Endpoint, countRuns: (most: number) => number): void {
  const { id: url, secret, slots } = endpoint;
  const isNewRound = endpoint.quietUntil <= tx.now;
  const awaited = isNewRound ? 0 : (endpoint.awaited ?? 1);
  // One at a time until the size of its runners is known, and once it has let a round go unanswered.
  const most = slots && endpoint.wakeUps <= (isNewRound ? 0 : 1) ? MAX_WAKE_UPS_AT_ONCE : 1;
  if (awaited < most) {
    const needed = Math.ceil(countRuns(most * (slots ?? 1)) / (slots ?? 1));
    if (needed === 0) return;
    const wanted = Math.min(needed, MAX_RUNNERS_TO_WAKE - tx.documents(RUNNERS).all().length);
    if (wanted > awaited) {
      if (isNewRound)
        endpoint.quietUntil = tx.now + Math.min(WAKE_RETRY_MS * 2 ** endpoint.wakeUps++, MAX_WAKE_BACKOFF_MS);
      tx.documents(ENDPOINTS).save(Object.assign(endpoint, { awaited: wanted }));
      for (let sent = awaited; sent < wanted; sent++) tx.commit.wakeUps.push({ url, secret });
    }
  }
  if (endpoint.quietUntil > tx.now) tx.timers.setNoLaterThan(WAKE_TIMER, "", endpoint.quietUntil);
}

/** A new runner has connected, which answers one wake-up of its version's endpoint. */
export function noteWoken(tx: Transaction, { version, concurrency }: Runner): void {
  for (const endpoint of tx.documents(ENDPOINTS).all()) {
    if (endpoint.version !== version || endpoint.quietUntil === 0) continue;
    const awaited = Math.max((endpoint.awaited ?? 1) - 1, 0);
    const quietUntil = awaited > 0 ? tx.now + WAKE_RETRY_MS : 0;
    const slots = concurrency || endpoint.slots;
    tx.documents(ENDPOINTS).save(Object.assign(endpoint, { wakeUps: 0, awaited, quietUntil, slots }));
  }
}
