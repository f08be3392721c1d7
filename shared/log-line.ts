export type LogLevel = "debug" | "info" | "warn" | "error";

/** One record of a run's log. */
export interface LogLine {
  /** Milliseconds since the epoch. */
  time: number;
  level: LogLevel;
  message: string;
  attempt?: number;
  /** The span or step in which it was written. */
  spanId?: string;
  properties?: Record<string, unknown>;
}

/** Lines of an attempt's log, as JSON. `from` is the index of the first, so lines that come twice are stored once. */
export interface LogLines {
  from: number;
  lines: string[];
}

/**
 * The start of a run's log, kept with the run so that it needs no stream until it is read or grows long. Each
 * part is the first lines of one of that stream's writers, so the stream ignores whichever copy comes second.
 */
export type ShortLog = { clientId: string; lines: string[] }[];

export function logClientId(attempt: number): string {
  return `attempt-${attempt}`;
}

export function logStreamName(runId: string): string {
  return `runs/${runId}/logs`;
}
