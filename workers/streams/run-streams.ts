/** The three kinds of stream that a run has. */
import {
  type StreamAddress,
  streamLog,
  type StreamLogClient,
} from "../../durable-objects/stream-log/client.ts";
import type { Environment } from "../../shared/environment.ts";
import { logStreamName } from "../../shared/log-line.ts";
import { Name, parseWith } from "../../shared/schemas.ts";
import { outputStreamName } from "../../shared/withdrawal.ts";
import type { Bindings } from "../bindings.ts";

export function outputAddress(environment: Environment, runId: string, key: string): StreamAddress {
  return { environment, runId, key, name: outputStreamName(runId, parseWith(Name, key, "stream key")) };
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
  return streamLog(env, { environment, runId, name: logStreamName(runId), isLog: true });
}
