import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { DAY, HOUR, MINUTE, parseDuration, SECOND } from "./durations.ts";
import * as limits from "./limits.ts";
import type { Setting } from "./setting.ts";
import { SETTINGS } from "./settings.ts";

const UNITS: Record<string, number> = {
  "": 1,
  bytes: 1,
  characters: 1,
  levels: 1,
  KiB: 2 ** 10,
  MiB: 2 ** 20,
  GB: 1e9,
  s: SECOND,
  min: MINUTE,
  h: HOUR,
  days: DAY,
};

const page = readFileSync(`${import.meta.dirname}/../docs/limits.md`, "utf8");
const rows = page
  .split("\n")
  .map((line) => line.split(/ *\| */).slice(1, -1))
  .filter(([label = "", ...rest]) => rest.length === 3 && !/^(Limit|-+)$/.test(label));

/** In bytes, milliseconds or items. */
function stated(text: string): number {
  const [digits = "", unit = ""] = text.split(" ");
  return Number(digits.replaceAll(",", "")) * UNITS[unit];
}

function defined(cell: string): number | undefined {
  const [, name = "", isSetting] = /^`(\w+)`( _setting_)?$/.exec(cell) ?? [];
  const value = isSetting
    ? (SETTINGS as Record<string, Setting>)[name]?.default
    : (limits as Record<string, unknown>)[name];
  if (typeof value === "string") return parseDuration(value);
  return name.endsWith("_SECONDS") ? (value as number) * SECOND : (value as number | undefined);
}

test("docs/limits.md gives each limit the value that it has", () => {
  expect(rows.length).toBeGreaterThan(50);
  expect(rows.map(([, value, , name]) => `${name} ${stated(value)}`)).toEqual(
    rows.map(([, , , name]) => `${name} ${defined(name)}`),
  );
});
