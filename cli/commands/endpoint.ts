import type { Command } from "commander";
import { messageOf } from "../../shared/failure.ts";
import type { RequestOptions } from "../../sdk/core/http.ts";
import { endpoints } from "../../sdk/worker/endpoints.ts";
import { clientFromEnvironment } from "../client.ts";
import { CommandFailure } from "../failure.ts";

async function report(call: (options: RequestOptions) => Promise<string>): Promise<void> {
  const clientConfig = await clientFromEnvironment();
  try {
    console.log(await call({ clientConfig }));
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
    .action((url: string) =>
      report(async (options) => {
        const { version, tasks } = await endpoints.add(url, options);
        return `Registered ${url} as version ${version}, with ${tasks.join(", ")}`;
      }),
    );
  endpoint
    .command("list")
    .description("show each Worker, and how many wake-ups it has left unanswered")
    .action(() =>
      report(async (options) => {
        const lines = (await endpoints.list(options)).map(
          ({ url, version, unansweredWakeUps }) =>
            `${url}  version ${version}, ${unansweredWakeUps} unanswered wake-ups`,
        );
        return lines.join("\n") || "No Worker is registered";
      }),
    );
  endpoint
    .command("remove <url>")
    .description("stop waking a Worker")
    .action((url: string) =>
      report((options) => endpoints.remove(url, options).then(() => `Removed ${url}`)),
    );
}
