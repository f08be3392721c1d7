import { format } from "node:util";
import type { LogLevel } from "../../shared/log-line.ts";
import { attemptStorage } from "./attempt.ts";

const LEVELS = { debug: "debug", log: "info", info: "info", warn: "warn", error: "error" } as const;

type Write = (...values: unknown[]) => void;

const originals: Partial<Record<LogLevel, Write>> = {};

/** Sends what a run writes to `console` to that run's log. Other output is left alone. */
export function captureConsole(): void {
  if (originals.info) return;
  for (const [method, level] of Object.entries(LEVELS) as [keyof typeof LEVELS, LogLevel][]) {
    const original: Write = console[method].bind(console);
    originals[level] = original;
    console[method] = (...values: unknown[]): void => {
      const attempt = attemptStorage.getStore();
      if (attempt) attempt.log(level, format(...values));
      else original(...values);
    };
  }
}

/** Writes to the console as it was before it was captured. */
export function writeToConsole(level: LogLevel, text: string): void {
  (originals[level] ?? console[level])(text);
}
