import { type Command, Option } from "commander";
import { itemLine, itemOptions } from "../../sdk/batches/lines.ts";
import { listErrors } from "../../sdk/batches/retrieve.ts";
import { type SendOptions, sendBatch } from "../../sdk/batches/send.ts";
import { errorOfResponse, type RequestOptions } from "../../sdk/core/http.ts";
import { offloadPacket } from "../../sdk/core/packets.ts";
import { messageOf } from "../../shared/failure.ts";
import { JSON_TYPE } from "../../shared/packets.ts";
import { FILE_FORMATS, type FileFormat, type PayloadFile, parsePayloadFile } from "../batch/payload-file.ts";
import { followBatch, ProgressBar } from "../batch/progress-bar.ts";
import { readTextFile } from "../text-file.ts";
import { unknownTaskWarning } from "../batch/unknown-task.ts";
import { clientFromEnvironment } from "../client.ts";
import { CommandFailure } from "../failure.ts";
import { printable } from "../output.ts";

interface BatchFlags {
  format: FileFormat;
  delimiter?: string;
  encoding?: string;
  idempotencyKey?: string;
  tag?: string[];
  wait?: boolean;
  json?: boolean;
  dryRun?: boolean;
}

interface Job {
  flags: BatchFlags;
  bar: ProgressBar;
  requestOptions: RequestOptions;
}

async function readPayloads(file: string, flags: BatchFlags): Promise<string[]> {
  let parsed: PayloadFile;
  try {
    parsed = await parsePayloadFile(file, await readTextFile(file, flags.encoding), flags);
  } catch (error) {
    throw new CommandFailure(`${file}: ${messageOf(error)}`);
  }
  if (parsed.payloads.length === 0) throw new CommandFailure(`${file}: There are no payloads in it`);
  for (const note of parsed.notes) console.error(printable(note));
  return parsed.payloads;
}

/** The file's own text is sent, so a number keeps every digit that it was written with. */
async function toLines(
  task: string,
  payloads: string[],
  flags: BatchFlags,
  options: RequestOptions,
): Promise<string[]> {
  const lines: string[] = [];
  for (const [index, data] of payloads.entries()) {
    const packet = await offloadPacket({ data, type: JSON_TYPE }, options);
    lines.push(itemLine(index, task, packet, await itemOptions(index, { tags: flags.tag }, flags)));
  }
  return lines;
}

/** The SDK sleeps through a 429, which can take minutes and would look like a hang. */
function explainingWaits(bar: ProgressBar): SendOptions["fetch"] {
  return async (url, init) => {
    const response = await fetch(url, init);
    if (response.status === 429) {
      const { message } = await errorOfResponse(response.clone());
      bar.interrupt(() => console.error(`Waiting. ${message}`));
    }
    return response;
  };
}

/** Returns the batch's id once the server has every payload. */
async function send(task: string, payloads: string[], { flags, bar, requestOptions }: Job): Promise<string> {
  const lines = await toLines(task, payloads, flags, requestOptions);
  bar.update("Sending", 0, lines.length);
  const { batchId, runCount, isCached } = await sendBatch(
    { lines, tasks: [task] },
    {
      idempotencyKey: flags.idempotencyKey,
      onProgress: ({ uploaded, total }) => bar.update("Sending", uploaded, total),
      fetch: explainingWaits(bar),
      requestOptions,
    },
  );
  if (runCount !== lines.length) {
    throw new Error(
      `That key belongs to ${batchId}, of ${runCount} items, so these ${lines.length} were not sent. Use a new key.`,
    );
  }
  if (isCached) bar.interrupt(() => console.error("That key has been used, so nothing new was sent"));
  return batchId;
}

async function report(batchId: string, { flags, bar, requestOptions }: Job): Promise<void> {
  // At once, so that the id is not lost if the wait is interrupted.
  if (!flags.json) bar.interrupt(() => console.log(batchId));
  const until = flags.wait ? "finished" : "processed";
  const { id, status, runCount, counts } = await followBatch(batchId, until, bar, requestOptions).catch(
    (cause: unknown) => {
      throw new Error(`${batchId} was sent and will run, but could not be followed: ${messageOf(cause)}`);
    },
  );
  bar.finish();
  if (flags.json) console.log(JSON.stringify({ id, status, runCount, counts }));
  if (counts.itemErrors > 0) {
    const { value: first } = await listErrors(id, requestOptions).next();
    throw new Error(
      `${counts.itemErrors} of ${runCount} items could not be triggered. Item ${first?.index}: ${first?.error}`,
    );
  }
  if (flags.wait && counts.failed > 0) throw new Error(`${counts.failed} of ${runCount} runs failed`);
}

async function sendFile(task: string, file: string, flags: BatchFlags): Promise<void> {
  const payloads = await readPayloads(file, flags);
  if (flags.dryRun) {
    for (const payload of payloads) console.log(payload.replace(/[\r\n]\s*/g, ""));
    return;
  }
  const requestOptions = { clientConfig: await clientFromEnvironment() };
  const warning = await unknownTaskWarning(task, requestOptions);
  if (warning) console.error(printable(warning));
  const job: Job = { flags, bar: new ProgressBar(), requestOptions };
  try {
    await report(await send(task, payloads, job), job);
  } catch (cause) {
    job.bar.finish();
    throw new CommandFailure(messageOf(cause), { cause });
  }
}

export function addBatchCommand(program: Command): void {
  program
    .command("batch")
    .description("trigger a task once for each payload in a file, and print the batch's id")
    .argument("<task>", "the task's id")
    .argument("<file>", "CSV, TSV, JSON lines or one JSON array; - for standard input")
    .option("--wait", "wait until the runs have finished, and exit with 1 if any failed")
    .option(
      "--idempotency-key <key>",
      "makes the command safe to repeat, and resumes an upload that broke off",
    )
    .option("--tag <tag>", "tag every run; may be repeated", (tag: string, tags?: string[]) => [
      ...(tags ?? []),
      tag,
    ])
    .addOption(
      new Option("--format <format>", "what the file holds; lines reads a lone array as one payload")
        .choices(FILE_FORMATS)
        .default("auto"),
    )
    .option("--delimiter <character>", "what separates a table's cells, or tab", (given: string) =>
      given === "tab" || given === "\\t" ? "\t" : given,
    )
    .option("--encoding <name>", "the file's encoding, if it is not Unicode, such as windows-1252")
    .option("--dry-run", "print the payloads, and send nothing")
    .option("--json", "print the batch's id, status and counts as JSON")
    .action(sendFile);
}
