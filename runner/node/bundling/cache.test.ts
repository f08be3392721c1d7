import { existsSync, mkdirSync, readdirSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { expect, it, vi } from "vitest";
import { temporaryFolder } from "../../../test/support/cli.ts";
import { cached } from "./cache.ts";

const age = (path: string, days: number) =>
  utimesSync(path, new Date(), new Date(Date.now() - days * 86_400_000));

it("fills an entry once for callers that overlap", async (test) => {
  const dir = await temporaryFolder(test);
  const fill = vi.fn(async () => {});
  const folders = await Promise.all([1, 2, 3].map(() => cached(dir, "key", fill)));
  expect([new Set(folders).size, fill.mock.calls.length]).toEqual([1, 1]);
});

it("keeps nothing of a fill that fails", async (test) => {
  const dir = await temporaryFolder(test);
  await expect(cached(dir, "key", () => Promise.reject(new Error("no disk")))).rejects.toThrow("no disk");
  expect(readdirSync(dir)).toEqual([]);
});

it("takes over from a process that died as it filled, and prunes what it left", async (test) => {
  const dir = await temporaryFolder(test);
  const half = await cached(dir, "key", async () => {});
  const id = join(dir, basename(half).slice(0, 32));
  rmSync(`${id}.ready`);
  writeFileSync(`${id}.lock`, "");
  for (const path of [half, `${id}.lock`]) age(path, 1);
  const whole = await cached(dir, "key", async (folder) => writeFileSync(join(folder, "done"), ""));
  expect([existsSync(join(whole, "done")), existsSync(half)]).toEqual([true, false]);
});

it("prunes entries that are long unused, and nothing else", async (test) => {
  const dir = await temporaryFolder(test);
  const [old, recent, foreign] = [
    await cached(dir, 1, async () => {}),
    await cached(dir, 2, async () => {}),
    join(dir, "mine"),
  ];
  mkdirSync(foreign);
  age(old, 8);
  age(recent, 6);
  age(foreign, 8);
  await cached(dir, 3, async () => {});
  expect([old, recent, foreign].map((path) => existsSync(path))).toEqual([false, true, true]);
});
