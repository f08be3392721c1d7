import { Hono } from "hono";
import { listEnvironments } from "../../database/tenancy.ts";
import { batchQueueFor } from "../../durable-objects/batch-queue/client.ts";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import { sleep } from "../../shared/backoff.ts";
import type { Environment } from "../../shared/environment.ts";
import { notFound } from "../../shared/failure.ts";
import { MAX_SCRAPED_ENVIRONMENTS, SCRAPE_CONCURRENCY, SCRAPE_TIMEOUT_MS } from "../../shared/limits.ts";
import { requireAdminToken } from "../auth/authenticate.ts";
import type { Bindings } from "../bindings.ts";
import { type AppContext, type AppEnv, query } from "../http/context.ts";
import { metricsOf, PROMETHEUS_TYPE, type Reading, renderMetrics, type Scrape } from "./metrics.ts";

/** Outbox lag matters most while Postgres is down, so scrapes then use the last list that it gave. */
let knownEnvironments: Environment[] = [];

/** Gives undefined for work that fails or is not done by the deadline. */
function orNothing<T>(work: Promise<T>, deadline: Promise<void>): Promise<T | undefined> {
  return Promise.race([work.catch(() => undefined), deadline.then(() => undefined)]);
}

async function read(env: Bindings, environment: Environment): Promise<Reading> {
  const [engine, batches] = await Promise.all([
    engineFor(env, environment).getCounts(),
    batchQueueFor(env, environment).readStats(),
  ]);
  return { engine, batches };
}

async function scrape(c: AppContext, onlyId: string | undefined): Promise<Scrape> {
  const listed = await orNothing(query(c, listEnvironments), sleep(SCRAPE_TIMEOUT_MS));
  knownEnvironments = listed ?? knownEnvironments;
  const wanted = knownEnvironments.filter(({ id }) => onlyId === undefined || id === onlyId);
  if (listed && onlyId !== undefined && wanted.length === 0) throw notFound("Environment");

  const readings = new Map<string, Reading>();
  const unread = wanted.slice(0, MAX_SCRAPED_ENVIRONMENTS);
  const readInTurn = async (): Promise<void> => {
    for (let next = unread.shift(); next; next = unread.shift()) {
      const reading = await read(c.env, next).catch(() => undefined);
      if (reading) readings.set(next.id, reading);
    }
  };
  await orNothing(
    Promise.all(Array.from({ length: SCRAPE_CONCURRENCY }, readInTurn)),
    sleep(2 * SCRAPE_TIMEOUT_MS),
  );
  unread.length = 0;
  return {
    isDatabaseUp: listed !== undefined,
    environments: wanted.map(({ id, type }) => ({ type, reading: readings.get(id) })),
  };
}

export const operationRoutes = new Hono<AppEnv>()
  // It does not check Postgres, since runs and streams carry on while that is down.
  .get("/healthz", (c) => c.json({ status: "ok" }))
  .get("/metrics", requireAdminToken, async (c) => {
    const metrics = metricsOf(await scrape(c, c.req.query("environment")));
    return c.body(renderMetrics(metrics), 200, { "content-type": PROMETHEUS_TYPE });
  });
