/** Who may use a run's streams, decided without a call to the engine for each append or reader. */
import { sleep } from "../../shared/backoff.ts";
import { BoundedMap } from "../../shared/bounded-map.ts";
import { MINUTE, SECOND } from "../../shared/durations.ts";
import type { Environment } from "../../shared/environment.ts";
import type { Run, RunAccess } from "../../shared/run.ts";
import { resourcesOfRun } from "../../shared/scopes.ts";
import { authenticate, type Caller, isAllowed, requireRunAccess } from "../auth/authenticate.ts";
import { unauthorized } from "../auth/public-tokens.ts";
import type { AppContext } from "../http/context.ts";
import { findRunForViewer } from "../runs/find.ts";

/** None of this ever changes, except that a run may gain tags. */
export type RunFacts = RunAccess & Pick<Run, "parentId" | "rootId">;

const MAX_CACHED_RUNS = 5000;
/** Entries expire only so that a run's deletion by retention is noticed. */
const CACHE_LIFE_MS = 10 * MINUTE;
/** A look-up dies with the request that began it, so others wait for it only this long. */
const SHARED_LOOKUP_PATIENCE_MS = SECOND;
const SHARED_LOOKUP_CHECK_MS = 5;

const cache = new BoundedMap<string, { facts: RunFacts; expiresAt: number }>(MAX_CACHED_RUNS);
/** When each look-up under way began. Not its promise: awaiting that of a cancelled request can throw. */
const lookups = new BoundedMap<string, number>(MAX_CACHED_RUNS);

async function lookUp(c: AppContext, environment: Environment, runId: string): Promise<RunFacts> {
  const run = await findRunForViewer(c, environment, runId);
  const { id, task, tags, batchId, parentId, rootId } = run;
  const facts = { id, task, tags, batchId, parentId, rootId };
  cache.set(`${environment.id}/${runId}`, { facts, expiresAt: Date.now() + CACHE_LIFE_MS });
  return facts;
}

/** Throws 404 for a run that the environment does not have. A crowd of first readers shares one look-up. */
export async function runFacts(c: AppContext, environment: Environment, runId: string): Promise<RunFacts> {
  const key = `${environment.id}/${runId}`;
  const waitsUntil = (lookups.get(key) ?? 0) + SHARED_LOOKUP_PATIENCE_MS;
  while (lookups.get(key) !== undefined && Date.now() < waitsUntil) await sleep(SHARED_LOOKUP_CHECK_MS);
  const cached = cache.get(key);
  if (cached && cached.expiresAt > Date.now()) return cached.facts;

  lookups.set(key, Date.now());
  return lookUp(c, environment, runId).finally(() => lookups.delete(key));
}

/** An `EventSource` can set no header, so a read may carry a public token in its URL. */
export function authenticateReader(c: AppContext): Promise<Caller> {
  const token = c.req.query("access_token");
  if (token === undefined) return authenticate(c);
  if (token.startsWith("tr_")) {
    throw unauthorized("access_token takes a public token, never a secret key, since URLs get logged");
  }
  return authenticate(c, token);
}

/** The caller, if it may read the run. */
export async function authorizeRunReader(c: AppContext, runId: string): Promise<Caller> {
  const caller = await authenticateReader(c);
  await requireRunReader(c, caller, runId);
  return caller;
}

export async function requireRunReader(c: AppContext, caller: Caller, runId: string): Promise<void> {
  const facts = await runFacts(c, caller.environment, runId);
  if (!isAllowed(caller, "read", resourcesOfRun(facts))) {
    // The token may name a tag that the run has gained since it was cached.
    requireRunAccess(caller, "read", await lookUp(c, caller.environment, runId));
  }
}
