import { once } from "node:events";
import type { Command } from "commander";
import { withRunStreams } from "../../sdk/client/run-streams.ts";
import type { RealtimeRun } from "../../sdk/client/run-types.ts";
import { runs } from "../../sdk/client/runs.ts";
import { runUpdates } from "../../sdk/client/subscription.ts";
import type { Client } from "../../sdk/core/client-options.ts";
import { GivenChunks } from "../../sdk/streams/given-chunks.ts";
import { streamPath } from "../../sdk/streams/paths.ts";
import { readRecords } from "../../sdk/streams/reader.ts";
import type { LogLine } from "../../shared/log-line.ts";
import type { SeqRange } from "../../shared/withdrawal.ts";
import { clientFromEnvironment } from "../client.ts";
import { CommandFailure } from "../failure.ts";
import { printable } from "../output.ts";

/** Shows a run's events as text for a person, or as one JSON object a line. */
class Printer {
  readonly #isJson: boolean;
  readonly #printed = new Map<string, GivenChunks>();
  #currentStream: string | undefined;
  #isMidLine = false;

  constructor(isJson: boolean) {
    this.#isJson = isJson;
  }

  /** Strings run together, as a model's tokens should. Anything else is a line of JSON. */
  async chunk(stream: string, seq: number, chunk: unknown, isHeaded: boolean): Promise<void> {
    const printed = this.#printed.get(stream) ?? new GivenChunks();
    this.#printed.set(stream, printed);
    printed.add(seq);
    if (this.#isJson) return this.#write(`${JSON.stringify({ type: "chunk", stream, seq, chunk })}\n`);
    if (isHeaded && stream !== this.#currentStream) this.#note(`==> ${stream} <==`);
    this.#currentStream = stream;
    const text = typeof chunk === "string" ? chunk : `${JSON.stringify(chunk)}\n`;
    if (text !== "") this.#isMidLine = !text.endsWith("\n");
    return this.#write(process.stdout.isTTY ? printable(text) : text);
  }

  /** What is printed cannot be taken back, so this says how much of it to disregard. */
  async withdraw(stream: string, ranges: SeqRange[]): Promise<void> {
    const count = this.#printed.get(stream)?.withdraw(ranges)?.positions.length;
    if (count === undefined) return;
    if (this.#isJson) return this.#write(`${JSON.stringify({ type: "withdraw", stream, ranges })}\n`);
    this.#note(`${stream}: ${count === 1 ? "1 chunk above was" : `${count} chunks above were`} withdrawn`);
  }

  async log(line: LogLine): Promise<void> {
    if (this.#isJson) return this.#write(`${JSON.stringify({ type: "log", ...line })}\n`);
    const properties = line.properties ? ` ${JSON.stringify(line.properties)}` : "";
    this.#note(
      `${new Date(line.time).toTimeString().slice(0, 8)} ${line.level} ${line.message}${properties}`,
    );
  }

  async end({ id, status, error }: Ending): Promise<void> {
    if (this.#isJson) return this.#write(`${JSON.stringify({ type: "end", id, status, error })}\n`);
    this.#note(`${id} ${status}${error ? `: ${error.message}` : ""}`);
  }

  /** Notes go to standard error, which leaves standard output holding the chunks alone. */
  #note(text: string): void {
    console.error(`${this.#isMidLine && process.stdout.isTTY ? "\n" : ""}${printable(text)}`);
    this.#isMidLine = false;
  }

  async #write(text: string): Promise<void> {
    if (!process.stdout.write(text)) await once(process.stdout, "drain");
  }
}

type Ending = Pick<RealtimeRun, "id" | "status" | "error">;

async function followLog(clientConfig: Client, runId: string, printer: Printer): Promise<void> {
  const records = readRecords<LogLine>({ path: `/api/v1/runs/${runId}/logs`, clientConfig });
  for await (const { data } of records) await printer.log(data);
}

async function followStream(
  clientConfig: Client,
  runId: string,
  key: string,
  printer: Printer,
): Promise<void> {
  for await (const { seq, data, withdrawn } of readRecords({ path: streamPath(runId, key), clientConfig })) {
    await (withdrawn ? printer.withdraw(key, withdrawn) : printer.chunk(key, seq, data, false));
  }
}

async function followAllStreams(client: Client, runId: string, printer: Printer): Promise<void> {
  const { signal } = new AbortController();
  const updates = runUpdates({ runId, skipColumns: ["payload", "output"] }, client, signal, true);
  for await (const event of withRunStreams(updates, client, signal)) {
    if (event.key === undefined) continue;
    const { key, seq, chunk, withdrawn } = event;
    await (withdrawn ? printer.withdraw(key, withdrawn) : printer.chunk(key, seq, chunk, true));
  }
}

async function tail(runId: string, stream: string | undefined, flags: { json?: boolean }): Promise<void> {
  if (!/^run_\w+$/.test(runId)) throw new CommandFailure(`${printable(runId)} is not a run id.`);
  const clientConfig = await clientFromEnvironment();
  const printer = new Printer(flags.json ?? false);
  // The readers retry for ever, so a wrong address or id has to show here.
  await runs.retrieve(runId, { clientConfig, retry: { maxAttempts: 1 } });
  if (stream === undefined) {
    await Promise.all([
      followAllStreams(clientConfig, runId, printer),
      followLog(clientConfig, runId, printer),
    ]);
  } else {
    await followStream(clientConfig, runId, stream, printer);
  }
  const run = await runs.poll(runId, {}, { clientConfig });
  await printer.end(run);
  if (!run.isSuccess) process.exitCode = 1;
}

export function addTailCommand(program: Command): void {
  program
    .command("tail")
    .description(
      "print a run's streams and logs from their start until it ends; exits with 1 unless it succeeds",
    )
    .argument("<run>", "a run id, in the environment of TRIGGER_SECRET_KEY")
    .argument("[stream]", "print only this stream")
    .option("--json", "print one JSON object a line")
    .action(tail);
}
