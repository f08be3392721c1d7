import type { RetryOptions } from "../../shared/backoff.ts";
import { MAX_NAME_LENGTH } from "../../shared/limits.ts";
import { requireAttempt, type StepParams } from "./current-attempt.ts";

export interface StepOptions {
  /** Tries the function again within the attempt. Without this, a throw reaches the task at once. */
  retry?: RetryOptions;
}

/**
 * Runs a function once for the whole run. Its result is stored before the task goes on, and a retry or a replay
 * is given that result without the function being called.
 *
 * @example
 * const charge = await step("charge", ({ idempotencyKey }) => payments.charge(order, { idempotencyKey }), {
 *   retry: { maxAttempts: 3 },
 * });
 */
export function step<T>(
  name: string,
  work: (params: StepParams) => T | Promise<T>,
  options: StepOptions = {},
): Promise<T> {
  const attempt = requireAttempt("step");
  const isName = typeof name === "string" && name.length <= MAX_NAME_LENGTH && /^[^\0]+$/.test(name);
  if (!isName || !name.isWellFormed()) {
    throw new TypeError(`A step's name must be text of 1 to ${MAX_NAME_LENGTH} characters`);
  }
  if (typeof work !== "function") throw new TypeError(`The step "${name}" needs a function`);
  return attempt.step({ name, work, retry: options.retry });
}
