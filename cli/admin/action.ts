import type { Command } from "commander";
import type { Environment } from "../../shared/environment.ts";
import { CommandFailure } from "../failure.ts";
import { printJson } from "../output.ts";
import { type AdminApi, type AdminFlags, adminApi, adminClient, withAdminFlags } from "./connection.ts";

/** What a command has to show: `data` with --json, else `text`. */
export interface Report {
  data: unknown;
  text: string;
}

/** Completes a command with the shared flags, and an action that gets the API and its own arguments. */
export function adminAction<Arguments extends unknown[]>(
  command: Command,
  act: (api: AdminApi, ...args: Arguments) => Promise<Report>,
): void {
  withAdminFlags(command).action(async (...args: unknown[]) => {
    const flags = command.opts<AdminFlags>();
    const { data, text } = await act(adminApi(await adminClient(flags)), ...(args as Arguments));
    if (flags.json) printJson(data);
    else console.log(text);
  });
}

export async function list<T>(api: AdminApi, ...path: string[]): Promise<T[]> {
  return (await api<{ data: T[] }>("GET", path)).data;
}

export function pathOf({ organization, project, slug }: Environment): string {
  return `${organization.slug}/${project.slug}/${slug}`;
}

/** The one item that has this id, or whose path ends with this name. */
export function pickOne<T>(
  what: string,
  name: string,
  items: T[],
  describe: (item: T) => { id: string; path: string },
): T {
  const matches = items.filter(
    (item) => describe(item).id === name || `/${describe(item).path}`.endsWith(`/${name}`),
  );
  const [match, other] = matches;
  if (!match) throw new CommandFailure(`There is no ${what} ${name}.`);
  if (!other) return match;
  const paths = matches.slice(0, 5).map((item) => describe(item).path);
  throw new CommandFailure(
    `The ${what} ${name} is ambiguous. Name it in full, such as ${paths.join(" or ")}.`,
  );
}

export const ENVIRONMENT_HELP = "org/project/env, an ending of that such as prod, or an id";

export async function environmentId(api: AdminApi, name: string): Promise<string> {
  const environments = await list<Environment>(api, "environments");
  return pickOne("environment", name, environments, (found) => ({ id: found.id, path: pathOf(found) })).id;
}
