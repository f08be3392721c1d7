import { messageOf } from "../../shared/failure.ts";
import { MAX_UNSENT_LOG_BYTES, MAX_UNSENT_LOG_LINES } from "../../shared/limits.ts";
import type { LogLevel, LogLine } from "../../shared/log-line.ts";
import type { ActiveRun } from "../../sdk/core/run-context.ts";
import { ChunkWriter } from "../../sdk/streams/writer.ts";
import type { TaskDefaults } from "../../sdk/tasks/config.ts";
import { clipMessage, loggable } from "./log-format.ts";

const SEVERITY = { debug: 0, log: 1, info: 1, warn: 2, error: 3, none: 4 };

/** An attempt's log. Writing never waits and never throws, so lines that the server cannot take are dropped. */
export class RunLog {
  readonly #attempt: number;
  readonly #leastSeverity: number;
  readonly #echo: (line: LogLine) => void;
  readonly #writer: ChunkWriter;
  #droppedCount = 0;
  #isUploading = true;

  constructor(run: ActiveRun, config: TaskDefaults, echo: (line: LogLine) => void) {
    this.#attempt = run.attempt;
    this.#leastSeverity = SEVERITY[config.logLevel ?? "info"];
    this.#echo = echo;
    this.#writer = new ChunkWriter({
      path: `/api/v1/runs/${run.id}/logs`,
      clientConfig: run.client,
      run,
      maxBufferedChunks: MAX_UNSENT_LOG_LINES,
      maxBufferedBytes: MAX_UNSENT_LOG_BYTES,
    });
  }

  write(level: LogLevel, message: string, properties?: Record<string, unknown>): void {
    if (SEVERITY[level] < this.#leastSeverity) return;
    const line = this.#line(level, clipMessage(message));
    if (properties !== undefined) line.properties = loggable(properties);
    this.#echo(line);
    if (this.#writer.isFull) {
      this.#droppedCount++;
      return;
    }
    this.#reportDropped();
    this.#upload(line);
  }

  /** Resolves when the lines so far are stored. Later ones, from leftover code, are only echoed. */
  async close(): Promise<void> {
    this.#reportDropped();
    const wasUploading = this.#isUploading;
    this.#isUploading = false;
    if (wasUploading) await this.#writer.flush().catch((error) => this.#giveUp(error));
  }

  #line(level: LogLevel, message: string): LogLine {
    return { time: Date.now(), level, message, attempt: this.#attempt };
  }

  #reportDropped(): void {
    if (this.#droppedCount === 0) return;
    this.#upload(this.#line("warn", `${this.#droppedCount} lines were written too fast to be stored`));
    this.#droppedCount = 0;
  }

  #upload(line: LogLine): void {
    try {
      if (this.#isUploading) this.#writer.push(line);
    } catch (error) {
      this.#giveUp(error);
    }
  }

  #giveUp(error: unknown): void {
    this.#isUploading = false;
    this.#echo(this.#line("warn", `The rest of this attempt's log was not stored: ${messageOf(error)}`));
  }
}
