import { text as readAll } from "node:stream/consumers";
import type { Command } from "commander";
import type { Variable } from "../../database/variables.ts";
import { formatTable } from "../output.ts";
import { adminAction, ENVIRONMENT_HELP, environmentId, list } from "./action.ts";

export function addVariableCommands(admin: Command): void {
  const vars = admin.command("vars").alias("variables").description("environment variables for tasks");
  const command = (name: string, about: string): Command =>
    vars.command(name).description(about).argument("<env>", ENVIRONMENT_HELP);

  adminAction(
    command("list", "list the variables").option("--show-values", "print their values too"),
    async (api, env: string, { showValues }: { showValues?: boolean }) => {
      const variables = await list<Variable>(api, "environments", await environmentId(api, env), "variables");
      const data = variables.map(({ name, value }) => ({ name, ...(showValues && { value }) }));
      return { data, text: formatTable(data) };
    },
  );
  adminAction(
    command("set", "set a variable")
      .argument("<name>")
      .argument("[value]", "read from standard input if left out, which keeps it out of shell history"),
    async (api, env: string, name: string, given: string | undefined) => {
      const path = ["environments", await environmentId(api, env), "variables", name];
      if (given === undefined && process.stdin.isTTY) console.error("Type the value, then Enter and Ctrl-D.");
      const value = given ?? (await readAll(process.stdin)).replace(/\r?\n$/, "");
      return { data: await api("PUT", path, { value }), text: `Set ${name}.` };
    },
  );
  adminAction(
    command("unset", "remove a variable").argument("<name>"),
    async (api, env: string, name: string) => ({
      data: await api("DELETE", ["environments", await environmentId(api, env), "variables", name]),
      text: `Removed ${name}.`,
    }),
  );
}
