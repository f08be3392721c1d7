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

// `npx vitest run --project unit settings-page --update` rewrites the table.
test("docs/configuration.md lists every setting as it is defined", async () => {
  const rows = Object.entries<Setting>(SETTINGS).map(([name, setting]) => {
    const initial = setting.default === undefined ? "unset" : `\`${setting.default}\``;
    return `| \`${name}\` | ${initial} | ${allowed(setting)} | ${setting.about} |\n`;
  });
  const [, before, after] = /^([^]*## Settings\n\n\|.*\n\|.*\n)(?:\|.*\n)*([^]*)$/.exec(
    await readFile(PAGE, "utf8"),
  )!;
  await expect(before + rows.join("") + after).toMatchFileSnapshot(PAGE);
});
