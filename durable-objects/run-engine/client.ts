import type { Environment } from "../../shared/environment.ts";
import { callObject, type Outcome, stubFor } from "../support/rpc.ts";
import type { CALLS, OPERATIONS } from "./operations.ts";
import { unlessShedding } from "./read-budget.ts";

export type { BatchItem } from "./batches/items.ts";
export type { BatchRef } from "./batches/progress.ts";
export { OutputPacket } from "./executors/runner-messages.ts";
export { RUNNER_TAG } from "./executors/runner-sockets.ts";
export type { CliSnapshot } from "./official-cli/snapshots.ts";
export { CLI_SOCKET_TAG, QUEUE_WATCH } from "./official-cli/sockets.ts";
export type { EngineCounts } from "./overview.ts";
export type { LimitRef, LimitView } from "./queues/controls.ts";
export type { Triggered } from "./runs/create.ts";
export type { RunOutline } from "./runs/manage.ts";
export type { OneTimeToken } from "./runs/once.ts";
export type { LogCopy } from "./runs/short-log.ts";
export { type SessionStream, sessionLog, snapshotPrefix } from "./sessions/storage.ts";
export type { InputKind } from "./sessions/turns.ts";
export type { LogPosition, LogReading, RunSet } from "./subscriptions/changed-runs.ts";
export {
  BULKY_FIELDS,
  type BulkyField,
  HUB_TAG,
  type HubMessage,
  type HubRequest,
  omitFields,
  type TopicSpec,
} from "./subscriptions/hub-protocol.ts";

export interface EngineRpc extends Rpc.DurableObjectBranded {
  call(environment: Environment | undefined, name: string, input: unknown): Promise<Outcome<unknown>>;
}

export interface EngineBinding {
  RUN_ENGINE: DurableObjectNamespace<EngineRpc>;
}

type Remote<Functions> = {
  [Name in keyof Functions]: Functions[Name] extends (context: never, ...input: infer Input) => infer Result
    ? (...input: Input) => Promise<Awaited<Result>>
    : never;
};

export type EngineClient = Remote<typeof OPERATIONS> & Remote<typeof CALLS>;

export const SOCKET_HEADER = "x-tideway-socket";

/** An object that the engine has called may address it by id alone. */
type EngineAddress = Environment | Pick<Environment, "id">;

export function engineFor(env: EngineBinding, environment: EngineAddress): EngineClient {
  const whole = "slug" in environment ? environment : undefined;
  const call = (name: string, input: unknown): Promise<unknown> =>
    unlessShedding(environment.id, name, () =>
      callObject(
        () => stubFor(env.RUN_ENGINE, environment).call(whole, name, input) as Promise<Outcome<unknown>>,
      ),
    );
  return new Proxy({} as EngineClient, {
    // Without the exception for `then`, the client would look like a promise.
    get: (_, name: string) => (name === "then" ? undefined : (input: unknown) => call(name, input)),
  });
}

/** Answers a WebSocket upgrade with a socket that the engine's handler for the tag will serve. */
export function openEngineSocket(
  env: EngineBinding,
  environment: Environment,
  tag: string,
): Promise<Response> {
  const headers = {
    upgrade: "websocket",
    [SOCKET_HEADER]: encodeURIComponent(JSON.stringify({ tag, environment })),
  };
  return callObject(async () => ({
    value: await stubFor(env.RUN_ENGINE, environment).fetch("https://engine/", { headers }),
  }));
}
