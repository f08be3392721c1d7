import type { Environment } from "../../shared/environment.ts";
import type { Failure } from "../../shared/failure.ts";
import type { Bindings } from "../support/bindings.ts";
import { callObject, type Outcome, stubFor } from "../support/rpc.ts";
import { OPERATIONS } from "./operations.ts";

export type BatchQueueClient = {
  [Name in keyof typeof OPERATIONS]: (typeof OPERATIONS)[Name] extends (
    queue: never,
    ...input: infer Input
  ) => infer Result
    ? (...input: Input) => Promise<Exclude<Result, Failure>>
    : never;
};

export function batchQueueFor(
  env: Bindings,
  environment: Pick<Environment, "id" | "locationHint">,
): BatchQueueClient {
  const remote = (name: string) => (input: unknown) =>
    callObject(() => stubFor(env.BATCH_QUEUE, environment).call(name, input) as Promise<Outcome<unknown>>);
  return Object.fromEntries(Object.keys(OPERATIONS).map((name) => [name, remote(name)])) as BatchQueueClient;
}
