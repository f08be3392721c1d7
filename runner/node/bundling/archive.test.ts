import { mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Header } from "tar";
import { expect, it } from "vitest";
import { temporaryFolder } from "../../../test/support/cli.ts";
import { filesIn, packFolder, unpackInto } from "./archive.ts";

it("unpacks what it packed, whatever the names", async (test) => {
  const [from, to] = [await temporaryFolder(test), await temporaryFolder(test)];
  const names = [".hidden", "@at", "[id] é", "long".repeat(50)];
  for (const name of names) writeFileSync(join(from, name), name);
  await unpackInto(to, await packFolder(from, { gzip: true }));
  expect(filesIn(to)).toEqual(names);
});

it.for([
  [{ path: "../out", type: "File" }, /lies outside/],
  [{ path: "link", type: "SymbolicLink", linkpath: ".." }, /is not a file/],
] as const)("refuses %o", async ([entry, message], test) => {
  const outer = await temporaryFolder(test);
  mkdirSync(join(outer, "in"));
  const archive = Buffer.alloc(1536);
  new Header({ ...entry, size: 0, mode: 0o644 }).encode(archive);
  await expect(unpackInto(join(outer, "in"), archive)).rejects.toThrow(message);
  expect(readdirSync(outer, { recursive: true })).toEqual(["in"]);
});
