/** The three kinds of stream that a run has. */
import {
  type StreamAddress,
  streamLog,
  type StreamLogClient,
} from "../../durable-objects/stream-log/client.ts";
import type { Environment } from "../../shared/environment.ts";
import { Name, parseWith } from "../../shared/schemas.ts";
import type { Bindings } from "../bindings.ts";

export function outputAddress(environment: Environment, runId: string, key: string): StreamAddress {
  return { environment, runId, key, name: `runs/${runId}/output/${parseWith(Name, key, "stream key")}` };
}

export function inputStream(
  env: Bindings,
  environment: Environment,
  runId: string,
  id: string,
  caller: Pick<StreamAddress, "isPublicReader"> = {},
): StreamLogClient {
  return streamLog(env, {
    ...caller,
    environment,
    runId,
    name: `runs/${runId}/input/${parseWith(Name, id, "stream id")}`,
  });
}

export function logStream(env: Bindings, environment: Environment, runId: string): StreamLogClient {
  return streamLog(env, { environment, runId, name: `runs/${runId}/logs`, isLog: true });
}
