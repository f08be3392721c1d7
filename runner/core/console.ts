/** A runner's console: the lines that it prints itself, and the capture of what its tasks print. */
import { format } from "node:util";
import { sharedByCopies } from "../../sdk/core/copies.ts";
import { summaryOf } from "../../sdk/tasks/run-errors.ts";
import type { LogLevel, LogLine } from "../../shared/log-line.ts";
import type { AttemptResult } from "../../shared/runner-protocol.ts";
import { findAttempt } from "./attempt.ts";
import type { RunnerEvent } from "./runner.ts";

function durationText(ms: number): string {
  return ms < 1000 ? `${ms}ms` : `${(ms / 1000).toFixed(1)}s`;
}

function logText({ level, message, properties }: LogLine): string {
  const prefix = level === "info" ? "" : `${level}: `;
  return `${prefix}${message}${properties ? ` ${JSON.stringify(properties)}` : ""}`;
}

function resultText(result: AttemptResult, elapsedMs: number): string {
  const after = durationText(elapsedMs);
  if (result.ok) return `completed in ${after}`;
  const { error, retryDelayMs } = result;
  if (error.type === "INTERNAL_ERROR" && error.code === "TASK_RUN_CANCELLED")
    return `cancelled after ${after}`;
  const retry = retryDelayMs === undefined ? "" : `, retrying in ${durationText(retryDelayMs)}`;
  const frame = "stackTrace" in error ? /^\s+(at .*)$/m.exec(error.stackTrace ?? "")?.[1] : undefined;
  return `failed after ${after}${retry}: ${summaryOf(error).replace(/\s+/g, " ")}${frame ? ` ${frame}` : ""}`;
}

/** A line for whoever is watching the runner. */
export function describeEvent(event: RunnerEvent): string {
  if (event.type === "disconnected") return `No connection to Tideway (${event.reason}); retrying`;
  if (event.type === "connected") {
    const { project, slug } = event.environment;
    return `Ready for runs in ${project.slug}/${slug}, as version ${event.version}`;
  }
  const { task, id, attempt } = event.start;
  const run = `${task} ${id}${attempt > 1 ? ` (attempt ${attempt})` : ""}`;
  if (event.type === "log") return `${run} | ${logText(event.line)}`;
  return `${run} ${event.type === "released" ? "left this runner" : resultText(event.result, event.elapsedMs)}`;
}

const LEVELS = { debug: "debug", log: "info", info: "info", warn: "warn", error: "error" } as const;

type Write = (...values: unknown[]) => void;

const originals = sharedByCopies<Partial<Record<LogLevel, Write>>>("originalConsole", () => ({}));

/** Sends what a run writes to `console` to that run's log. Other output is left alone. */
export function captureConsole(): void {
  if (originals.info) return;
  for (const [method, level] of Object.entries(LEVELS) as [keyof typeof LEVELS, LogLevel][]) {
    const original: Write = console[method].bind(console);
    originals[level] = original;
    console[method] = (...values: unknown[]): void => {
      const attempt = findAttempt();
      if (attempt) attempt.log(level, format(...values));
      else original(...values);
    };
  }
}

/** Writes to the console as it was before it was captured. */
export function writeToConsole(level: LogLevel, text: string): void {
  (originals[level] ?? console[level])(text);
}
