import { type Command, Option } from "commander";
import type { LimitChanges, Organization } from "../../database/tenancy.ts";
import type { OrganizationLimits } from "../../shared/environment.ts";
import { wholeNumber } from "../options.ts";
import { formatTable } from "../output.ts";
import { adminAction, list, type Report } from "./action.ts";

const LIMITS: Record<keyof OrganizationLimits, string> = {
  batchRateLimitMax: "batch items that may be admitted at once",
  batchRateLimitRefillRate: "batch items added to that allowance each interval",
  batchRateLimitRefillIntervalMs: "that interval, in milliseconds",
  batchConcurrency: "slices of batch items being turned into runs at once",
  runConcurrency: "runs executing at once in each environment",
  requestRate: "API requests a second in each environment",
};

type Flags = { name?: string } & { [Name in keyof OrganizationLimits]?: number | "default" };

function flagOf(limit: string): string {
  return limit.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

function withSettings(command: Command): Command {
  command.option("--name <name>", "a name to display");
  for (const [limit, about] of Object.entries(LIMITS)) {
    const option = new Option(`--${flagOf(limit)} <n|default>`, about);
    command.addOption(option.argParser((text) => (text === "default" ? text : wholeNumber(1)(text))));
  }
  return command;
}

function changesOf(flags: Flags): { name?: string; limits: LimitChanges } {
  const limits: LimitChanges = {};
  for (const limit of Object.keys(LIMITS) as (keyof OrganizationLimits)[]) {
    const value = flags[limit];
    limits[limit] = value === "default" ? null : value;
  }
  return { name: flags.name, limits };
}

function report(data: Organization | Organization[]): Report {
  const rows = [data].flat().map(({ slug, name, limits }) => {
    const overrides = Object.entries(limits).map(([limit, value]) => `${flagOf(limit)}=${value}`);
    return { slug, name, limits: overrides.join(" ") || "default" };
  });
  return { data, text: formatTable(rows) };
}

export function addOrganizationCommands(admin: Command): void {
  const orgs = admin.command("orgs").alias("organizations").description("organizations and their limits");
  adminAction(orgs.command("list").description("list organizations"), async (api) =>
    report(await list<Organization>(api, "organizations")),
  );
  adminAction(
    withSettings(orgs.command("create <slug>").description("create an organization")),
    async (api, slug: string, flags: Flags) =>
      report(await api<Organization>("POST", ["organizations"], { slug, ...changesOf(flags) })),
  );
  adminAction(
    withSettings(orgs.command("update <slug>").description("change an organization's name or limits")),
    async (api, slug: string, flags: Flags) =>
      report(await api<Organization>("PATCH", ["organizations", slug], changesOf(flags))),
  );
}
