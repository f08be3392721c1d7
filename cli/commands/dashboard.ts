import type { Command } from "commander";
import { adminClient, type AdminFlags, createSignInLink, withAdminFlags } from "../admin/connection.ts";
import { printJson } from "../output.ts";

export function addDashboardCommand(program: Command): void {
  withAdminFlags(
    program.command("dashboard").description("print a link that signs in to the dashboard, valid for a day"),
  ).action(async (flags: AdminFlags) => {
    const link = await createSignInLink(await adminClient(flags));
    if (flags.json) printJson(link);
    else console.log(link.url);
  });
}
