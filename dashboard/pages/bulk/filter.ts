import type { SearchValues } from "../../lib/router.ts";

/** The JSON form of a list's `filter[…]` parameters. The server refuses any that it does not know. */
export function bulkFilterOf(parameters: SearchValues): Record<string, unknown> {
  const filter: Record<string, unknown> = {};
  const finishedAt: Record<string, unknown> = {};
  for (const [parameter, text] of Object.entries(parameters)) {
    const [, name, part] = /^filter\[(\w+)\](?:\[(\w+)\])?$/.exec(parameter) ?? [];
    if (!name || !text) continue;
    if (part) (name === "createdAt" ? filter : finishedAt)[part] = part === "period" ? text : Number(text);
    else if (name === "isTest") filter[name] = text === "true";
    else filter[name] = name === "errorText" ? text : text.split(",");
  }
  return { ...filter, finishedAt };
}
