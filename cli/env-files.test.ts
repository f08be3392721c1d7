import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, it, vi } from "vitest";
import { loadEnvFiles } from "./env-files.ts";
import { withVariables } from "./nextjs/app.ts";

/** The variables of a process that starts with `own` in a folder of these files. */
async function loaded(files: Record<string, string | Buffer>, own = {}) {
  const [folder, cwd, env] = [mkdtempSync(join(tmpdir(), "tideway-env-")), process.cwd(), process.env];
  for (const [name, contents] of Object.entries(files)) writeFileSync(join(folder, name), contents);
  process.chdir(folder);
  process.env = { ...own };
  try {
    await loadEnvFiles();
    return process.env;
  } finally {
    process.env = env;
    process.chdir(cwd);
    rmSync(folder, { recursive: true });
  }
}

const TEXT = 'WHO=Zoë\r\n   \r\n  # a note\r\n\texport GREETING="hi ${WHO}\\n\\$5" # more\r\n';

it.for([
  ["UTF-8", Buffer.from(TEXT)],
  ["UTF-8 with a mark", Buffer.from(`\uFEFF${TEXT}`)],
  ["UTF-16", Buffer.from(`\uFEFF${TEXT}`, "utf16le")],
  ["big-endian UTF-16 without a mark", Buffer.from(TEXT, "utf16le").swap16()],
  ["a code page in a comment", Buffer.concat([Buffer.from("# é\n", "latin1"), Buffer.from(TEXT)])],
] as const)("reads %s", async ([, bytes]) => {
  expect(await loaded({ ".env": bytes })).toEqual({ WHO: "Zoë", GREETING: "hi Zoë\n$5" });
});

it("ranks the files as Next.js does, and leaves the process's own values alone", async () => {
  const files = {
    ".env": "A=base\nB=base\nC=base\nOWN=base",
    ".env.local": "A=local",
    ".env.development": "A=dev\nB=dev",
    ".env.production": "B=prod",
  };
  expect(await loaded(files, { OWN: "pa$word" })).toEqual({
    A: "local",
    B: "dev",
    C: "base",
    OWN: "pa$word",
  });
  expect((await loaded(files, { TRIGGER_SECRET_KEY: "tr_prod_x" })).B).toBe("prod");
  expect((await loaded(files, { NODE_ENV: "production" })).B).toBe("prod");
});

it("speaks up about a value that it cannot give as written", async () => {
  await expect(loaded({ ".env": Buffer.from("A=1\nB=é", "latin1") })).rejects.toThrow(".env: Line 2");
  await expect(loaded({ ".env": "LOOP=$LOOP" })).rejects.toThrow("refer to itself");
  using warn = vi.spyOn(console, "error").mockImplementation(() => {});
  await loaded({ ".env": "A=${NONE:-1}\nPASSWORD=pa$word" });
  expect(warn.mock.calls).toEqual([[expect.stringContaining(".env: Line 2 refers to a variable")]]);
});

it("rewrites only its own lines in a Next.js app's file", () => {
  const first = withVariables("OTHER=1\r\nexport KEY=mine", { URL: "a", KEY: "k" });
  expect(withVariables(first.text, { URL: "b", KEY: "k" })).toEqual({
    text: "OTHER=1\r\nexport KEY=mine\r\nURL=b # set by tideway dev\r\n",
    kept: ["KEY"],
  });
});
