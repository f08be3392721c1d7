import type { Command } from "commander";
import { messageOf } from "../../shared/failure.ts";
import type { RequestOptions } from "../../sdk/core/http.ts";
import { endpoints } from "../../runner/worker/endpoints.ts";
import { clientFromEnvironment } from "../client.ts";
import { CommandFailure } from "../failure.ts";
import { formatTable, printable, printJson } from "../output.ts";

interface OutputFlags {
  json?: boolean;
}

async function callServer<T>(call: (options: RequestOptions) => Promise<T>): Promise<T> {
  const clientConfig = await clientFromEnvironment();
  try {
    return await call({ clientConfig });
  } catch (cause) {
    throw new CommandFailure(messageOf(cause), { cause });
  }
}

export function addEndpointCommand(program: Command): void {
  const endpoint = program
    .command("endpoint")
    .description("manage the Workers that execute an environment's tasks");
  endpoint
    .command("add <url>")
    .description("register a Worker's tasks; run it again after each deploy")
    .option("--json", "print JSON")
    .action(async (url: string, { json }: OutputFlags) => {
      const added = await callServer((options) => endpoints.add(url, options));
      if (json) printJson(added);
      else
        console.log(
          printable(`Registered ${url} as version ${added.version}, with ${added.tasks.join(", ")}`),
        );
    });
  endpoint
    .command("list")
    .description("show each Worker, and how many wake-ups it has left unanswered")
    .option("--json", "print JSON")
    .action(async ({ json }: OutputFlags) => {
      const list = await callServer((options) => endpoints.list(options));
      if (json) return printJson(list);
      console.log(
        formatTable(
          list.map(({ url, version, unansweredWakeUps }) => ({
            url,
            version,
            unanswered: unansweredWakeUps,
          })),
        ),
      );
    });
  endpoint
    .command("remove <url>")
    .description("stop waking a Worker")
    .action(async (url: string) => {
      await callServer((options) => endpoints.remove(url, options));
      console.log(`Removed ${url}`);
    });
}
