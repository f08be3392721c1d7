import { once } from "node:events";
import type { Command } from "commander";
import { withRunStreams } from "../../sdk/client/run-streams.ts";
import type { RealtimeRun } from "../../sdk/client/run-types.ts";
import { runs } from "../../sdk/client/runs.ts";
import { runUpdates } from "../../sdk/client/subscription.ts";
import type { Client } from "../../sdk/core/client-options.ts";
import { streamPath } from "../../sdk/streams/output.ts";
import { readRecords } from "../../sdk/streams/reader.ts";
import { MAX_READ_TIMEOUT_SECONDS } from "../../shared/limits.ts";
import type { LogLine } from "../../shared/log-line.ts";
import { clientFromEnvironment } from "../client.ts";
import { CommandFailure } from "../failure.ts";
import { printable } from "../output.ts";

/** Shows a run's events as text for a person, or as one JSON object a line. */
class Printer {
  readonly #isJson: boolean;
  #currentStream: string | undefined;
  #isMidLine = false;

  constructor(isJson: boolean) {
    this.#isJson = isJson;
  }

  /** Strings run together, as a model's tokens should. Anything else is a line of JSON. */
  async chunk(stream: string, seq: number, chunk: unknown, isHeaded: boolean): Promise<void> {
    if (this.#isJson) return this.#write(`${JSON.stringify({ type: "chunk", stream, seq, chunk })}\n`);
    if (isHeaded && stream !== this.#currentStream) this.#note(`==> ${stream} <==`);
    this.#currentStream = stream;
    const text = typeof chunk === "string" ? chunk : `${JSON.stringify(chunk)}\n`;
    if (text !== "") this.#isMidLine = !text.endsWith("\n");
    return this.#write(process.stdout.isTTY ? printable(text) : text);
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

/** Every record of a stream, however long it idles. */
async function follow<T>(
  clientConfig: Client,
  path: string,
  show: (data: T, seq: number) => Promise<void>,
): Promise<void> {
  let lastEventId: number | undefined;
  for (;;) {
    const records = readRecords<T>({
      path,
      clientConfig,
      lastEventId,
      timeoutInSeconds: MAX_READ_TIMEOUT_SECONDS,
    });
    let next = await records.next();
    for (; !next.done; next = await records.next()) {
      lastEventId = next.value.seq;
      await show(next.value.data, lastEventId);
    }
    if (next.value === "finished") return;
  }
}

async function followAllStreams(client: Client, runId: string, printer: Printer): Promise<void> {
  const { signal } = new AbortController();
  const updates = runUpdates({ runId, skipColumns: ["payload", "output"] }, client, signal, true);
  for await (const event of withRunStreams(updates, client, signal)) {
    if (event.key !== undefined) await printer.chunk(event.key, event.seq, event.chunk, true);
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
      follow<LogLine>(clientConfig, `/api/v1/runs/${runId}/logs`, (line) => printer.log(line)),
    ]);
  } else {
    await follow(clientConfig, streamPath(runId, stream), (chunk, seq) =>
      printer.chunk(stream, seq, chunk, false),
    );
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
