import { execFile } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { dirname, join, relative } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { packagePath, packageRoot } from "../cli/package.ts";

const manual = readdirSync(packagePath("docs"))
  .filter((name) => name.endsWith(".md"))
  .map((name) => `docs/${name}`);
const pages = ["README.md", "CONTRIBUTING.md", ...manual];
const textOf = (page: string) => readFileSync(packagePath(page), "utf8");
const proseOf = (page: string) => textOf(page).replace(/^```[^]*?^```/gm, "");
const found = (text: string, pattern: RegExp) => Array.from(text.matchAll(pattern), (match) => match[1]!);

function anchorsOf(page: string): string[] {
  return found(proseOf(page), /^#+ (.*)$/gm).map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w\- ]/g, "")
      .replaceAll(" ", "-"),
  );
}

test("every TypeScript example type-checks as a module of its own", async () => {
  // Inside the project, so that the examples find its packages.
  await mkdir(packagePath("dist"), { recursive: true });
  const dir = await mkdtemp(packagePath("dist/examples-"));
  onTestFinished(() => rm(dir, { recursive: true }));
  let count = 0;
  for (const page of pages) {
    const text = textOf(page);
    for (const { 1: extension, 2: code, index } of text.matchAll(/^```(tsx?)\n([^]*?)^```/gm)) {
      const line = text.slice(0, index).split("\n").length;
      await writeFile(join(dir, `${page.replace("/", "-")}-${line}.${extension}`), code!);
      count++;
    }
  }
  expect(count).toBeGreaterThan(30);
  const config = {
    extends: "../../tsconfig.json",
    compilerOptions: { moduleDetection: "force", noUnusedLocals: false, noUnusedParameters: false },
    include: ["."],
    exclude: [],
  };
  await writeFile(join(dir, "tsconfig.json"), JSON.stringify(config));
  const outcome = await new Promise((resolve) => {
    const tsc = packagePath("node_modules/typescript/bin/tsc");
    execFile(process.execPath, [tsc, "-p", dir], (error, output) => resolve({ failed: !!error, output }));
  });
  expect(outcome).toEqual({ failed: false, output: "" });
});

test.each(pages)("%s links to pages and headings that exist", (page) => {
  const broken = found(proseOf(page), /\]\((?!https?:)([^)]+)\)/g).filter((link) => {
    const [path, anchor] = link.split("#");
    const target = path ? relative(packageRoot, join(packageRoot, dirname(page), path)) : page;
    return !existsSync(packagePath(target)) || (anchor && !anchorsOf(target).includes(anchor));
  });
  expect(broken).toEqual([]);
});

test.each(pages)("%s names source files and scripts that exist", (page) => {
  const sourcePath = /`((?:bench|cli|database|durable-objects|examples|sdk|shared|test|workers)\/[\w./-]*)`/g;
  expect(found(proseOf(page), sourcePath).filter((path) => !existsSync(packagePath(path)))).toEqual([]);
  const { scripts } = JSON.parse(textOf("package.json"));
  expect(found(textOf(page), /npm run ([\w:]+)/g).filter((name) => !scripts[name])).toEqual([]);
});

test("the README lists every page of the manual", () => {
  expect(manual.filter((page) => !textOf("README.md").includes(`(${page})`))).toEqual([]);
});
