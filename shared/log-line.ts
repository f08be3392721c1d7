export type LogLevel = "debug" | "info" | "warn" | "error";

/** One record of a run's log. */
export interface LogLine {
  /** Milliseconds since the epoch. */
  time: number;
  level: LogLevel;
  message: string;
  attempt?: number;
  properties?: Record<string, unknown>;
}
