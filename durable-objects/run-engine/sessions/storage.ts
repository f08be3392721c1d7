/** Where a session's streams and snapshots are kept. The engine and the Worker both reach them. */
import type { Environment } from "../../../shared/environment.ts";
import type { Direction } from "../../../shared/session.ts";
import { type StreamLogBinding, type StreamLogClient, streamLog } from "../../stream-log/client.ts";

export interface SessionStream {
  /** See `streamKeyOf`. */
  key: string;
  direction: Direction;
  channel?: string;
}

export function sessionLog(
  env: StreamLogBinding,
  environment: Environment,
  { key, direction, channel }: SessionStream,
): StreamLogClient {
  const stream = channel === undefined ? direction : `channels/${channel}/${direction}`;
  return streamLog(env, { environment, name: `sessions/${encodeURIComponent(key)}/${stream}` });
}

export function snapshotPrefix(environmentId: string, sessionId: string): string {
  return `${environmentId}/sessions/${sessionId}/`;
}
