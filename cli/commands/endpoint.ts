import type { Command } from "commander";
import { endpoints } from "../../runner/worker/endpoints.ts";
import { callServer } from "../client.ts";
import { formatTable, printable, printJson } from "../output.ts";

interface OutputFlags {
  json?: boolean;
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
      const added = await callServer((clientConfig) => endpoints.add(url, { clientConfig }));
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
      const list = await callServer((clientConfig) => endpoints.list({ clientConfig }));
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
      await callServer((clientConfig) => endpoints.remove(url, { clientConfig }));
      console.log(`Removed ${url}`);
    });
}
