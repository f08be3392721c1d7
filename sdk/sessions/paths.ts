import type { Direction } from "../../shared/session.ts";

export function sessionPath(session: string): string {
  return `/api/v1/sessions/${encodeURIComponent(session)}`;
}

export function sessionStreamPath(session: string, direction: Direction, channel?: string): string {
  const base = `/realtime/v1/sessions/${encodeURIComponent(session)}`;
  return channel === undefined ? `${base}/${direction}` : `${base}/channels/${channel}/${direction}`;
}

/** The route that gives a stream's records without waiting for more. */
export function recordsPath(streamPath: string, afterSeq: number | undefined): string {
  return `${streamPath}/records${afterSeq === undefined || afterSeq < 0 ? "" : `?afterEventId=${afterSeq}`}`;
}
