import type { LogLevel, LogLine } from "../../shared/log-line.ts";
import type { ActiveRun } from "../core/run-context.ts";
import type { TaskDefaults } from "../tasks/config.ts";
import { clipMessage, loggable } from "./log-format.ts";

const SEVERITY = { debug: 0, log: 1, info: 1, warn: 2, error: 3, none: 4 };

/** An attempt's log. */
export class RunLog {
  readonly #run: ActiveRun;
  readonly #leastSeverity: number;
  readonly #echo: (line: LogLine) => void;

  constructor(run: ActiveRun, config: TaskDefaults, echo: (line: LogLine) => void) {
    this.#run = run;
    this.#leastSeverity = SEVERITY[config.logLevel ?? "info"];
    this.#echo = echo;
  }

  write(level: LogLevel, message: string, properties?: Record<string, unknown>): void {
    if (SEVERITY[level] < this.#leastSeverity) return;
    const line: LogLine = {
      time: Date.now(),
      level,
      message: clipMessage(message),
      attempt: this.#run.attempt,
    };
    if (properties !== undefined) line.properties = loggable(properties);
    this.#echo(line);
  }

  async close(): Promise<void> {}
}
