import { type Command, Option } from "commander";
import { alerts } from "../../sdk/client/alerts.ts";
import { ALERT_EVENTS, type AlertRuleOptions, type AlertTarget } from "../../shared/alerts.ts";
import { callServer } from "../client.ts";
import { CommandFailure } from "../failure.ts";
import { commaList } from "../options.ts";
import { formatTable, printJson } from "../output.ts";

interface OutputFlags {
  json?: boolean;
}

interface CreateFlags extends OutputFlags, Omit<AlertRuleOptions, "name" | "target"> {
  webhook?: string;
  slack?: string;
  trigger?: string;
}

async function create(
  name: string,
  { webhook, slack, trigger, json, ...options }: CreateFlags,
): Promise<void> {
  const targets: AlertTarget[] = [];
  if (webhook) targets.push({ type: "webhook", url: webhook });
  if (slack) targets.push({ type: "slack", url: slack });
  if (trigger) targets.push({ type: "task", task: trigger });
  const [target, another] = targets;
  if (!target || another) throw new CommandFailure("Give one of --webhook, --slack and --trigger");
  const rule = await callServer((clientConfig) =>
    alerts.create({ name, target, ...options }, { clientConfig }),
  );
  if (json) return printJson(rule);
  console.log(`Created ${rule.id}`);
  if (webhook) console.log(`Its signing secret, which is not shown again: ${rule.secret}`);
}

async function list({ json }: OutputFlags): Promise<void> {
  const rules = await callServer((clientConfig) => alerts.list({ clientConfig }));
  if (json) return printJson(rules);
  const rows = rules.map(({ id, name, event, target, active }) => ({
    id,
    name,
    event,
    target: `${target.type} ${target.type === "task" ? target.task : target.origin}`,
    status: active ? "active" : "paused",
  }));
  console.log(formatTable(rows));
}

async function listDeliveries({ json }: OutputFlags): Promise<void> {
  const { data } = await callServer((clientConfig) => alerts.listDeliveries({}, { clientConfig }));
  if (json) return printJson(data);
  const rows = data.map(({ message, status, attempts, error }) => ({
    time: message.timestamp,
    rule: message.data.rule.name,
    summary: message.data.summary,
    status,
    attempts,
    error,
  }));
  console.log(formatTable(rows));
}

const RULE_COMMANDS = [
  ["test", "send a test message", alerts.test, "Sent. See how it went with: tideway alerts deliveries"],
  ["pause", "stop a rule from sending", alerts.deactivate, "Paused"],
  ["resume", "let a paused rule send again", alerts.activate, "Resumed"],
  ["delete", "remove a rule", alerts.del, "Deleted"],
] as const;

export function addAlertsCommand(program: Command): void {
  const command = program.command("alerts").description("manage an environment's alert rules");
  const add = (usage: string, description: string): Command =>
    command.command(usage).description(description).option("--json", "print JSON");
  add("create <name>", "add a rule")
    .addOption(new Option("--event <event>", "what to watch for").choices(ALERT_EVENTS).makeOptionMandatory())
    .option("--webhook <url>", "call a signed webhook")
    .option("--slack <url>", "post to a Slack incoming webhook")
    .option("--trigger <task>", "trigger a task")
    .option("--tasks <list>", "watch only these tasks", commaList)
    .option("--queues <list>", "watch only these queues", commaList)
    .option("--after <duration>", "how long a queue must wait, or runners be absent (default: 5m)")
    .option("--interval <duration>", "the least time between messages (default: 5m)")
    .action(create);
  add("list", "show the rules").action(list);
  add("deliveries", "show the latest messages").action(listDeliveries);
  for (const [name, description, call, done] of RULE_COMMANDS) {
    add(`${name} <id>`, description).action(async (id: string, { json }: OutputFlags) => {
      const result = await callServer<unknown>((clientConfig) => call(id, { clientConfig }));
      if (json) printJson(result);
      else console.log(done);
    });
  }
}
