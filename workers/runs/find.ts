import { selectRun } from "../../database/runs.ts";
import {
  BULKY_FIELDS,
  type BulkyField,
  type EngineClient,
  engineFor,
  type RunOutline,
} from "../../durable-objects/run-engine/client.ts";
import { HubClient } from "../../durable-objects/subscription-hub/client.ts";
import type { Environment } from "../../shared/environment.ts";
import { Failure, notFound } from "../../shared/failure.ts";
import { runNumberOf } from "../../shared/ids.ts";
import type { Run } from "../../shared/run.ts";
import { type AppContext, query } from "../http/context.ts";

/** A run leaves the engine only once Postgres has it, so asking in this order cannot miss one. */
export async function engineThenPostgres<T>(
  c: AppContext,
  environment: Environment,
  runId: string,
  ask: () => Promise<T | undefined>,
): Promise<T | Run> {
  if (runNumberOf(runId) === undefined) throw notFound("Run");
  const run = (await ask()) ?? (await query(c, (sql) => selectRun(sql, environment.id, runId)));
  if (!run) throw notFound("Run");
  return run;
}

export function findRun(c: AppContext, environment: Environment, runId: string): Promise<Run> {
  return engineThenPostgres(c, environment, runId, () =>
    engineFor(c.env, environment).getRun({ runId, withHold: true }),
  );
}

/** Enough of a run to check access and find its relatives. */
export function findRunOutline(c: AppContext, environment: Environment, runId: string): Promise<RunOutline> {
  return engineThenPostgres(c, environment, runId, () =>
    engineFor(c.env, environment).getRunOutline({ runId }),
  );
}

/** As `findRun`, and as fresh, for what a crowd may ask: the engine is asked once for all of them. */
export function findRunForViewer(
  c: AppContext,
  environment: Environment,
  runId: string,
  omitted: readonly BulkyField[] = BULKY_FIELDS,
): Promise<Run> {
  return engineThenPostgres(c, environment, runId, async () => {
    const poll = { runId, revision: -1, omitted, holdMs: 0 };
    const run = await new HubClient(c.env, environment).call("awaitRunChange", poll);
    return run === "unchanged" ? undefined : run;
  });
}

export function isNotFound(error: unknown): boolean {
  return error instanceof Failure && error.status === 404;
}

/** Asks the engine for a change. If the run has left it, this tells that apart from there being no such run. */
export async function changeRun<T>(
  c: AppContext,
  environment: Environment,
  runId: string,
  change: (engine: EngineClient) => Promise<T>,
): Promise<T> {
  try {
    return await change(engineFor(c.env, environment));
  } catch (error) {
    if (!isNotFound(error)) throw error;
    await findRunOutline(c, environment, runId);
    throw new Failure(422, "The run finished too long ago to be changed", { code: "run_archived" });
  }
}
