import { readFile } from "node:fs/promises";
import { expect, test } from "vitest";
import type { Setting } from "./setting.ts";
import { SETTINGS } from "./settings.ts";

const PAGE = `${import.meta.dirname}/../docs/configuration.md`;

function allowed(setting: Setting): string {
  if (setting.kind === "text") return setting.oneOf?.map((choice) => `\`${choice}\``).join(", ") ?? "text";
  if (setting.kind === "duration")
    return setting.minMs ? `a duration, from ${setting.minMs}ms` : "a duration";
  return setting.max ? `${setting.min} to ${setting.max}` : `from ${setting.min}`;
}

/** Padded as the formatter pads it, so that neither undoes the other's work. */
function table(heading: string[], rows: string[][]): string {
  const widths = heading.map((_, column) =>
    Math.max(...[heading, ...rows].map((row) => row[column]!.length)),
  );
  return [heading, widths.map((width) => "-".repeat(width)), ...rows]
    .map((row) => `| ${row.map((cell, column) => cell.padEnd(widths[column]!)).join(" | ")} |\n`)
    .join("");
}

// `npx vitest run --project unit settings-page --update` rewrites the table.
test("docs/configuration.md lists every setting as it is defined", async () => {
  const rows = Object.entries<Setting>(SETTINGS).map(([name, setting]) => {
    const initial = setting.default === undefined ? "unset" : `\`${setting.default}\``;
    return [`\`${name}\``, initial, allowed(setting), setting.about];
  });
  const [, before, after] = /^([^]*## Settings\n\n)(?:\|.*\n)*([^]*)$/.exec(await readFile(PAGE, "utf8"))!;
  const settings = table(["Setting", "Default", "Allowed", "Meaning"], rows);
  await expect(before + settings + after).toMatchFileSnapshot(PAGE);
});
