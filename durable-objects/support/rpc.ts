import { backoffMs, sleep } from "../../shared/backoff.ts";
import type { Environment } from "../../shared/environment.ts";
import { Failure, type FailureDetails } from "../../shared/failure.ts";
import { secureRandom } from "../../shared/ids.ts";
import { OBJECT_CALL_ATTEMPTS } from "../../shared/limits.ts";

/** RPC keeps only the message of a thrown error, so a failure crosses as a value. */
export type Outcome<T> =
  { value: T } | { failure: { status: number; message: string; details: FailureDetails } };

/** The object's side of a call. */
export async function answer<T>(work: () => T | Promise<T>): Promise<Outcome<T>> {
  try {
    return { value: await work() };
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    return { failure: { status: error.status, message: error.message, details: error.details } };
  }
}

/**
 * The caller's side. `call` must get a new stub each time, since one that threw stays broken, and must be
 * safe to repeat, since a call that failed may have been applied.
 */
export async function callObject<T>(call: () => PromiseLike<Outcome<T>>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    let outcome: Outcome<T>;
    try {
      outcome = await call();
    } catch (error) {
      const { retryable, overloaded, durableObjectReset } = error as Record<string, boolean | undefined>;
      if (!retryable && !overloaded && !durableObjectReset) throw error;
      if (overloaded || attempt === OBJECT_CALL_ATTEMPTS) {
        throw new Failure(503, "Tideway is busy or restarting; try again shortly", { code: "unavailable" });
      }
      await sleep(backoffMs(attempt, 50, 1000, secureRandom));
      continue;
    }
    if ("value" in outcome) return outcome.value;
    throw new Failure(outcome.failure.status, outcome.failure.message, outcome.failure.details);
  }
}

/** Every object's name starts with its environment's id, so no tenant can address another's. */
export function stubFor<T extends Rpc.DurableObjectBranded | undefined>(
  namespace: DurableObjectNamespace<T>,
  environment: Pick<Environment, "id" | "locationHint">,
  name?: string,
): DurableObjectStub<T> {
  const locationHint = environment.locationHint as DurableObjectLocationHint | undefined;
  const fullName = name === undefined ? environment.id : `${environment.id}/${name}`;
  return namespace.getByName(fullName, locationHint && { locationHint });
}
