import { createInterface } from "node:readline/promises";
import { type Command, InvalidArgumentError } from "commander";
import { type BulkActionFilter, type BulkActionOptions, bulk } from "../../sdk/client/bulk.ts";
import type { BulkAction } from "../../shared/bulk-actions.ts";
import { callServer } from "../client.ts";
import { CommandFailure } from "../failure.ts";
import { commaList } from "../options.ts";
import { formatTable, printable, printJson } from "../output.ts";

interface StartFlags extends Omit<BulkActionFilter, "queue"> {
  task?: string[];
  queue?: string[];
  name?: string;
  yes?: boolean;
  wait: boolean;
  json?: boolean;
}

function time(text: string): Date {
  if (Number.isNaN(Date.parse(text)))
    throw new InvalidArgumentError("Give a time such as 2030-01-31T12:00Z.");
  return new Date(text);
}

function progressOf({ id, type, status, counts: { total, success, failure } }: BulkAction): string {
  const verb = type === "CANCEL" ? "cancelled" : "replayed";
  return `${id} ${status.toLowerCase()}: ${success} of ${total} ${verb}, ${failure} failed`;
}

function printAction(action: BulkAction, json?: boolean): void {
  if (json) return printJson(action);
  console.log(progressOf(action));
  for (const { runId, reason } of action.failures) console.log(printable(`  ${runId}: ${reason}`));
}

async function follow(id: string, json?: boolean): Promise<void> {
  const { stderr } = process;
  const onProgress = (action: BulkAction): void => {
    if (stderr.isTTY) stderr.write(`\r\x1b[K${action.status === "PENDING" ? progressOf(action) : ""}`);
  };
  const ended = await callServer((clientConfig) => bulk.poll(id, { onProgress }, { clientConfig }));
  printAction(ended, json);
  if (ended.status === "ABORTED" || ended.counts.failure > 0) process.exitCode = 1;
}

async function confirm(action: string, filter: BulkActionFilter): Promise<void> {
  if (!process.stdin.isTTY) throw new CommandFailure(`Add --yes to ${action} every run that matches`);
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await terminal.question(
    `${action} every run that matches ${JSON.stringify(filter)}? (y/N) `,
  );
  terminal.close();
  if (!/^y(es)?$/i.test(answer.trim())) throw new CommandFailure("Nothing was changed");
}

async function start(action: "cancel" | "replay", runIds: string[], flags: StartFlags): Promise<void> {
  const { name, yes, wait, json, task, queue, ...rest } = flags;
  const queues = queue?.map((it) => ({ type: "custom", name: it }) as const);
  const filter = { ...rest, taskIdentifier: task, queue: queues };
  const hasFilter = Object.values(filter).some((value) => value !== undefined);
  if (hasFilter === runIds.length > 0) throw new CommandFailure("Give either run ids or a filter");
  if (hasFilter && !yes) await confirm(action, filter);
  const selection: BulkActionOptions = hasFilter ? { name, filter } : { name, runIds };
  const { id } = await callServer((clientConfig) => bulk[action](selection, { clientConfig }));
  if (!wait) return json ? printJson({ id }) : console.log(id);
  console.error(`Started ${id}. It goes on if you leave; stop it with: tideway bulk abort ${id}`);
  await follow(id, json);
}

async function list({ json }: { json?: boolean }): Promise<void> {
  const actions: BulkAction[] = [];
  await callServer(async (clientConfig) => {
    for await (const action of bulk.list({ limit: 100 }, { clientConfig })) actions.push(action);
  });
  if (json) return printJson(actions);
  const rows = actions.map(({ id, name, type, status, counts }) => ({ id, name, type, status, ...counts }));
  console.log(formatTable(rows));
}

export function addBulkCommand(program: Command): void {
  const command = program.command("bulk").description("cancel or replay many runs");
  const add = (usage: string, description: string): Command =>
    command.command(usage).description(description).option("--json", "print JSON");
  for (const action of ["cancel", "replay"] as const) {
    add(`${action} [runIds...]`, `${action} these runs, or those that match a filter`)
      .option("--status <list>", "such as FAILED,CRASHED", (text) => commaList(text.toUpperCase()))
      .option("--task <list>", "task ids", commaList)
      .option("--tag <list>", "runs with any of these tags", commaList)
      .option("--queue <list>", "queue names", commaList)
      .option("--batch <id>", "a batch's runs")
      .option("--schedule <id>", "a schedule's runs")
      .option("--bulk-action <id>", "the runs that a bulk action made or cancelled")
      .option("--error <id>", "an error group's runs")
      .option("--error-text <text>", "runs whose error holds this text")
      .option("--period <duration>", "created this recently; 7d unless --from or --to is given")
      .option("--from <time>", "created at or after", time)
      .option("--to <time>", "created at or before", time)
      .option("--name <name>", "a name for the action")
      .option("-y, --yes", "do not ask before acting on a filter")
      .option("--no-wait", "print the action's id and leave")
      .action((runIds: string[], flags: StartFlags) => start(action, runIds, flags));
  }
  add("list", "show the latest actions").action(list);
  add("watch <id>", "follow an action to its end").action((id: string, { json }: { json?: boolean }) =>
    follow(id, json),
  );
  add("abort <id>", "stop an action").action(async (id: string, { json }: { json?: boolean }) => {
    await callServer((clientConfig) => bulk.abort(id, { clientConfig }));
    printAction(await callServer((clientConfig) => bulk.retrieve(id, { clientConfig })), json);
  });
}
