import type { Environment } from "../../shared/environment.ts";
import type { Failure } from "../../shared/failure.ts";
import { callObject, type Outcome, stubFor } from "../support/rpc.ts";
import { OPERATIONS } from "./operations.ts";

export type { NewBatch } from "./admission.ts";
export { referenceTo } from "./delivery.ts";
export { abortedBatch, type UploadedItems, unknownBatch } from "./ingest.ts";
export type { QueueStats } from "./reads.ts";

export interface BatchQueueRpc extends Rpc.DurableObjectBranded {
  call(name: string, input: unknown): Promise<Outcome<unknown>>;
}

export interface BatchQueueBinding {
  BATCH_QUEUE: DurableObjectNamespace<BatchQueueRpc>;
}

export type BatchQueueClient = {
  [Name in keyof typeof OPERATIONS]: (typeof OPERATIONS)[Name] extends (
    queue: never,
    ...input: infer Input
  ) => infer Result
    ? (...input: Input) => Promise<Exclude<Result, Failure>>
    : never;
};

export function batchQueueFor(
  env: BatchQueueBinding,
  environment: Pick<Environment, "id" | "locationHint">,
): BatchQueueClient {
  const remote = (name: string) => (input: unknown) =>
    callObject(() => stubFor(env.BATCH_QUEUE, environment).call(name, input) as Promise<Outcome<unknown>>);
  return Object.fromEntries(Object.keys(OPERATIONS).map((name) => [name, remote(name)])) as BatchQueueClient;
}
