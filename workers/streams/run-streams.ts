/** The three kinds of stream that a run has. */
import { type StreamLogClient, streamLog } from "../../durable-objects/stream-log/client.ts";
import type { StreamAddress } from "../../durable-objects/stream-log/types.ts";
import type { Bindings } from "../../durable-objects/support/bindings.ts";
import type { Environment } from "../../shared/environment.ts";
import { Name, parseWith } from "../../shared/schemas.ts";

export function outputAddress(environment: Environment, runId: string, key: string): Required<StreamAddress> {
  return { environment, runId, key, name: `runs/${runId}/output/${parseWith(Name, key, "stream key")}` };
}

export function inputStream(
  env: Bindings,
  environment: Environment,
  runId: string,
  id: string,
): StreamLogClient {
  return streamLog(env, {
    environment,
    runId,
    name: `runs/${runId}/input/${parseWith(Name, id, "stream id")}`,
  });
}

export function logStream(env: Bindings, environment: Environment, runId: string): StreamLogClient {
  return streamLog(env, { environment, runId, name: `runs/${runId}/logs` });
}
