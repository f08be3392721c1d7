import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { currentSurface } from "./surface.ts";

const lists = readdirSync(import.meta.dirname).filter((name) => name.endsWith(".txt"));

test("the first release's list is among those kept", () => {
  expect(lists).toContain("0.1.0.txt");
});

// Routes are read from docs/api.md, which the access test holds to the app.
test.for(lists)("every export, route and flag in %s is still there", async (list) => {
  const released = readFileSync(join(import.meta.dirname, list), "utf8")
    .trim()
    .split("\n");
  const current = new Set(await currentSurface());
  expect(released.filter((line) => !current.has(line))).toEqual([]);
});
