import { type EngineClient, engineFor } from "../../durable-objects/run-engine/client.ts";
import type { Environment } from "../../shared/environment.ts";
import { Failure } from "../../shared/failure.ts";
import type { AppContext } from "../http/context.ts";
import { findRunOutline } from "../http/find-run.ts";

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
