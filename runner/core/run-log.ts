import { messageOf } from "../../shared/failure.ts";
import { LOG_FLUSH_INTERVAL_MS, MAX_UNSENT_LOG_BYTES, MAX_UNSENT_LOG_LINES } from "../../shared/limits.ts";
import { type LogLevel, type LogLine, type LogLines, logClientId } from "../../shared/log-line.ts";
import type { ActiveRun } from "../../sdk/core/run-context.ts";
import { ChunkWriter } from "../../sdk/streams/writer.ts";
import type { TaskDefaults } from "../../sdk/tasks/config.ts";
import type { JournalWriter } from "./journal/writer.ts";
import { clipMessage, loggable } from "./log-format.ts";

const SEVERITY = { debug: 0, log: 1, info: 1, warn: 2, error: 3, none: 4 };

export interface LogHost {
  run: ActiveRun;
  /** See `RunStart.logRoom`. */
  room: number;
  journalWriter: JournalWriter;
  echo: (line: LogLine) => void;
}

/**
 * An attempt's log. Writing never waits and never throws, so lines that the server cannot take are dropped.
 *
 * While it is short, it travels with journal writes and the result. Once it is not, it is uploaded from its first
 * line: the stream knows by their numbers which lines it has had from the engine.
 */
export class RunLog {
  readonly #host: LogHost;
  readonly #leastSeverity: number;
  /** Every line so far, until there is an uploader. */
  readonly #short: string[] = [];
  #room: number;
  #storedCount = 0;
  #uploader: ChunkWriter | undefined;
  #droppedCount = 0;
  #isOpen = true;

  constructor(host: LogHost, config: TaskDefaults) {
    this.#host = host;
    this.#room = host.room;
    this.#leastSeverity = SEVERITY[config.logLevel ?? "info"];
  }

  write(level: LogLevel, message: string, properties?: Record<string, unknown>, spanId?: string): void {
    if (SEVERITY[level] < this.#leastSeverity) return;
    const line = this.#line(level, clipMessage(message));
    if (properties !== undefined) line.properties = loggable(properties);
    if (spanId !== undefined) line.spanId = spanId;
    this.#host.echo(line);
    if (this.#uploader?.isFull) {
      this.#droppedCount++;
      return;
    }
    this.#reportDropped();
    this.#store(line);
  }

  /** The lines of a short log that the engine is not known to have. */
  unstored(): LogLines | undefined {
    const lines = this.#short.slice(this.#storedCount);
    return lines.length > 0 ? { from: this.#storedCount, lines } : undefined;
  }

  noteStored({ from, lines }: LogLines): void {
    this.#storedCount = from + lines.length;
  }

  /**
   * Resolves when the lines so far are stored, but for those that a result will carry. Later ones, from leftover
   * code, are only echoed.
   */
  async close({ hasResult }: { hasResult: boolean }): Promise<void> {
    this.#reportDropped();
    if (!this.#isOpen) return;
    this.#isOpen = false;
    try {
      if (!hasResult && this.unstored()) this.#beginUpload();
      await this.#uploader?.flush();
      this.#uploader?.close();
    } catch (error) {
      this.#giveUp(error);
    }
  }

  #line(level: LogLevel, message: string): LogLine {
    return { time: Date.now(), level, message, attempt: this.#host.run.attempt };
  }

  #reportDropped(): void {
    if (this.#droppedCount === 0) return;
    this.#store(this.#line("warn", `${this.#droppedCount} lines were written too fast to be stored`));
    this.#droppedCount = 0;
  }

  #store(line: LogLine): void {
    if (!this.#isOpen) return;
    try {
      if (this.#uploader || !this.#keepShort(line)) (this.#uploader ?? this.#beginUpload()).push(line);
    } catch (error) {
      this.#giveUp(error);
    }
  }

  #keepShort(line: LogLine): boolean {
    const json = JSON.stringify(line);
    if (json.length > this.#room) return false;
    this.#room -= json.length;
    this.#short.push(json);
    this.#host.journalWriter.sendWithin(LOG_FLUSH_INTERVAL_MS);
    return true;
  }

  #beginUpload(): ChunkWriter {
    const { run } = this.#host;
    this.#uploader = new ChunkWriter({
      path: `/api/v1/runs/${run.id}/logs`,
      clientConfig: run.client,
      clientId: logClientId(run.attempt),
      run,
      maxBufferedChunks: MAX_UNSENT_LOG_LINES,
      maxBufferedBytes: MAX_UNSENT_LOG_BYTES,
    });
    for (const json of this.#short.splice(0)) this.#uploader.push(JSON.parse(json));
    return this.#uploader;
  }

  #giveUp(error: unknown): void {
    this.#isOpen = false;
    this.#host.echo(this.#line("warn", `The rest of this attempt's log was not stored: ${messageOf(error)}`));
  }
}
