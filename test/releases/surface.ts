// What a program can be written against. For each release: npx node test/releases/surface.ts > test/releases/VERSION.txt
import type { Command } from "commander";
import { createProgram } from "../../cli/program.ts";
import { ROUTES, shapeOf } from "../api/route-table.ts";

const ENTRY_POINTS = {
  sdk: () => import("../../sdk/index.ts"),
  ai: () => import("../../sdk/ai/index.ts"),
  chat: () => import("../../sdk/chat/index.ts"),
  "chat/transport": () => import("../../sdk/chat/transport.ts"),
  react: () => import("../../sdk/react/index.ts"),
  worker: () => import("../../runner/worker/index.ts"),
};

/** Exports, and the members of those that are namespaces. */
function namesIn(value: object, path: string, depth = 0): string[] {
  return Object.keys(value).flatMap((name) => {
    // Getters throw outside a run, and a React context's members are React's.
    const member = Object.getOwnPropertyDescriptor(value, name)?.value;
    const isNamespace = depth < 2 && member?.constructor === Object && !("$$typeof" in member);
    return [`${path}.${name}`, ...(isNamespace ? namesIn(member, `${path}.${name}`, depth + 1) : [])];
  });
}

function flagsOf(command: Command, parent = "command"): string[] {
  const name = `${parent} ${command.name()}`;
  const flags = command.options.flatMap(({ long, short }) => [long ?? [], short ?? []].flat());
  return [
    name,
    ...flags.map((flag) => `${name} ${flag}`),
    ...command.commands.flatMap((each) => flagsOf(each, name)),
  ];
}

/** A line for each export, route, command and flag. */
export async function currentSurface(): Promise<string[]> {
  const served = ROUTES.filter(({ method }) => method !== "ALL");
  const lines = [...served.map((route) => `route ${shapeOf(route)}`), ...flagsOf(createProgram())];
  for (const [name, load] of Object.entries(ENTRY_POINTS))
    lines.push(...namesIn({ ...(await load()) }, `export ${name}`));
  return [...new Set(lines)].sort();
}

if (import.meta.main) console.log((await currentSurface()).join("\n"));
